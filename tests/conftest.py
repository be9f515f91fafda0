import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder with other people's programs and logs, and the independent judge."""
    folder = os.environ.get("PRECONTOUR_SHARED")
    if not folder:
        pytest.skip("PRECONTOUR_SHARED does not name the folder with corpus/, logs/ and tools/")
    return Path(folder).resolve()
