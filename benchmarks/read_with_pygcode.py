"""Only read a program, with pygcode's Line and Machine. Prints how many lines it refused."""

import sys
from pathlib import Path

from pygcode import Line, Machine

machine, refused = Machine(), 0
for text in Path(sys.argv[1]).read_text("latin-1").splitlines():
    try:
        machine.process_block(Line(text).block)
    except Exception:  # it raises its own errors, assertions and others
        refused += 1
print(refused)
