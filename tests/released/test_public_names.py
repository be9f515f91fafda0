"""What users wrote against an earlier release still runs."""

import json

import pytest
from public_names import FILES, KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_no_public_name_is_gone(kind):
    today = set(KINDS[kind]())
    for release in "0.1.0", "0.2.0":
        released = json.loads((FILES.with_name(release) / "names.json").read_bytes())[kind]
        assert len(released) > 100
        assert sorted(set(released) - today) == [], release
