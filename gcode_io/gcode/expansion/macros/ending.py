"""What stays of the lines that never run: those after the end, and subs that the machine reads."""

from collections.abc import Iterable
from contextlib import suppress

from precontour.core.errors import InputError
from precontour.gcode_io.gcode.events import REFERRED
from precontour.gcode_io.gcode.expansion.listing import Entry, Place
from precontour.gcode_io.gcode.expansion.macros.callees import Callees
from precontour.gcode_io.gcode.expansion.macros.course import Course
from precontour.gcode_io.gcode.expansion.macros.output import Output
from precontour.gcode_io.gcode.expansion.macros.parameters import machine_only
from precontour.gcode_io.gcode.expansion.macros.statements import Flow
from precontour.gcode_io.gcode.header import lines_before_header
from precontour.gcode_io.gcode.words import Block


def write_ending(course: Course, output: Output) -> None:
    """The comments and the % that follow the end stay. Subprograms have been written out."""
    main = course.main
    index = output.place.line if len(course.runs) == 1 else len(main.lines)
    is_open = sum(entry.text.strip() == "%" for entry in output.entries) == 1
    del course.runs[1:]
    while index < len(main.lines) and main.code(index) in ("", "%"[:is_open]):
        if index in course.called:
            break
        course.visit(main, index)
        output.add(main.lines[index])
        is_open &= not main.code(index)
        index += 1
    if is_open and main.code(next(i for i in range(len(main.lines)) if main.code(i))) == "%":
        output.add("%")
    starts = [index, *(start for start in main.programs.values() if start > index)]
    for start in starts:
        is_code = start < len(main.lines) and main.code(start) not in ("", "%")
        if is_code and not main.kind(start) and not {start, start + 1} & course.called:
            text = "the program never comes to the lines from here on, so they are left out"
            output.remarks.caution(Place(main.name, start + 1, start + 1), text)


def keep_subs(labels: Iterable[str], callees: Callees, output: Output) -> None:
    """Define these subs, and those that they call, as written and ahead of the program."""
    wanted, kept, inert = list(labels), list[Entry](), Block(kept=REFERRED)
    for label in wanted:
        script = None
        with suppress(InputError):  # the machine may have it
            script, start = callees.sub(label)
        if not script:
            continue
        for index in range(start - 1, script.after(start - 1, label, ("endsub",)) + 1):
            origin = index + 1 if script.name == output.place.file else output.place.origin
            kept.append(Entry(script.lines[index], Place(script.name, index + 1, origin), inert))
            if isinstance(flow := script.statement(index), Flow) and flow.kind == "call":
                if not isinstance(flow.label, str):
                    raise machine_only(f"which sub the profile {label} calls", "its cycle")
                wanted += [flow.label] * (flow.label not in wanted)
    if kept:
        at = lines_before_header([entry.text for entry in output.entries])
        output.entries[at:at] = kept
