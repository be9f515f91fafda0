"""Reading a machine file, with every value checked."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from precontour.core.errors import InputError
from precontour.core.machine import Axis, Controller, Loop, Machine, Mode, Variation
from precontour.gcode_io.machine_file.caveats import DEMONSTRATION_LOOP, compensation_remedy
from precontour.gcode_io.machine_file.keys import KEYS, LIMIT_KEYS, LOOP_KEYS, VERSION, Number, Rule
from precontour.gcode_io.machine_file.toml_source import Key, TomlSource
from precontour.gcode_io.text import StrPath, printable, read_text

MAX_BYTES = 1_000_000

Table = dict[str, Any]

_TYPE_NAMES = {int: "a whole number", str: "text in quotes", bool: "true or false"}


def demonstration_machine() -> Machine:
    """The paper's limits, with a PD loop that gives errors of the size it describes."""
    axis = Axis(max_velocity=2000.0, max_acceleration=2000.0, loop=DEMONSTRATION_LOOP)
    return Machine("pd-stage", period=0.001, tolerance=0.02, axes=dict.fromkeys("xyz", axis))


def read_machine(path: StrPath) -> Machine:
    return parse_machine(read_text(path, MAX_BYTES).lines, path)


def parse_machine(lines: Iterable[str], file: StrPath) -> Machine:
    """The machine that these lines describe. `file` is what errors name."""
    source = TomlSource([printable(line) for line in lines], file)
    document = source.parse()
    _check_version(source, document.get("version", VERSION))
    top = _checked(source, (), document, KEYS)
    _require(source, (), top, "period", "tolerance")
    if top.get("margin", 0) >= top["tolerance"]:
        cause = f"margin = {top['margin']:g} leaves nothing of tolerance = {top['tolerance']:g}"
        raise source.error(("margin",), cause, "Raise the tolerance or lower the margin")
    if not top.get("axis"):
        remedy = "Add [axis.x] and [axis.y], each with max_velocity and max_acceleration"
        raise source.error(("axis",), "the machine has no axis", remedy)
    controller = _controller(top.get("controller", {}))
    for name, table in top["axis"].items():
        if table.get("backlash") and controller.compensates_backlash:
            cause = "backlash would be compensated twice, since the controller does so too"
            raise source.error(("axis", name, "backlash"), cause, compensation_remedy(controller))
    return Machine(
        name=top.get("name", Path(file).stem),
        period=top["period"],
        tolerance=top["tolerance"],
        axes={name: _axis(source, name, table) for name, table in sorted(top["axis"].items())},
        margin=top.get("margin", 0.0),
        default_units=top.get("default_units"),
        controller=controller,
        travel_tolerance=top.get("travel_tolerance"),
        reserve=top.get("reserve", 0.0),
    )


def _controller(table: Table) -> Controller:
    whole = {"lookahead": round(table["lookahead"])} if "lookahead" in table else {}
    return Controller(**table | whole)


def _check_version(source: TomlSource, version: object) -> None:
    """Runs first, since a newer file may have keys that this release does not know."""
    if type(version) is int and version > VERSION:
        cause = f"this machine file is version {version}; this release reads version {VERSION}"
        raise source.error(("version",), cause, "Upgrade precontour")
    if type(version) is not int or version < 1:
        cause = f"version = {version!r:.40} is not a version of the machine file"
        raise source.error(("version",), cause, f"Write version = {VERSION}")


def _axis(source: TomlSource, name: str, table: Table) -> Axis:
    where = ("axis", name)
    _require(source, where, table, "max_velocity", "max_acceleration")
    if "step_offset" in table:
        _require(source, where, table, "steps_per_mm")
    limits = {key: value for key, value in table.items() if key in LIMIT_KEYS}
    terms = {key: value for key, value in table.items() if key in LOOP_KEYS}
    for mode in table.get("modes", ()):
        _require(source, (*where, "modes"), mode, "frequency", "damping")
    return Axis(
        **limits,
        loop=_loop(source, where, terms) if terms else None,
        modes=tuple(Mode(**mode) for mode in table.get("modes", ())),
        varies=Variation(**table.get("varies", {})),
        steps_per_mm=table.get("steps_per_mm"),
        backlash=table.get("backlash", 0.0),
        step_offset=table.get("step_offset"),
        max_travel=table.get("max_travel"),
        measured=tuple(table.get("measured", ())),
        guessed=tuple(table.get("guessed", ())),
    )


def _loop(source: TomlSource, where: Key, terms: Table) -> Loop:
    if missing := [gain for gain in ("kp", "kd") if gain not in terms]:
        given = next(iter(terms))
        cause = f"{_place(where)} has {given} but no {' or '.join(missing)}"
        remedy = "State both kp and kd, or no loop term at all for an axis that follows perfectly"
        raise source.error((*where, given), cause, remedy)
    loop = Loop(**terms)
    if not loop.is_stable:
        cause = f"the loop of {_place(where)} is unstable with ki = {loop.ki:g}"
        raise source.error((*where, "ki"), cause, f"Keep ki below kp × kd = {loop.kp * loop.kd:g}")
    return loop


def _require(source: TomlSource, where: Key, table: Table, *names: str) -> None:
    for name in names:
        if name not in table:
            remedy = f"Add a line `{name} = ...` to {_place(where)}"
            raise source.error(where, f"{'.'.join((*where, name))} is missing", remedy)


def _checked(source: TomlSource, key: Key, value: Any, rule: Rule) -> Any:
    """`value` if it obeys `rule`, with numbers as floats."""
    if isinstance(rule, Mapping):
        if isinstance(value, dict):
            if unknown := [name for name in value if name not in rule]:
                raise _unknown_key(source, key, unknown[0], rule)
            return {n: _checked(source, (*key, n), v, rule[n]) for n, v in value.items()}
        expected = f"a table, opened by a line {_place(key)}"
    elif isinstance(rule, list):
        if isinstance(value, list):
            return [_checked(source, key, item, rule[0]) for item in value]
        expected = "a list in square brackets"
    elif isinstance(rule, Number):
        if type(value) in (int, float) and rule.low <= value <= rule.high:
            return float(value)
        expected = f"a number from {rule.low:g} to {rule.high:g} {rule.unit}".rstrip()
        if isinstance(value, str):
            expected += ", with no quotes and no unit"
    elif isinstance(rule, tuple):
        if value in rule:
            return value
        expected = "one of " + ", ".join(f'"{word}"' for word in rule)
    elif type(value) is rule:
        return value
    else:
        expected = _TYPE_NAMES[rule]
    raise source.error(key, f"{'.'.join(key)} cannot be {_shown(value)}", f"It must be {expected}")


def _shown(value: object) -> str:
    try:
        return str(value).lower() if isinstance(value, bool) else f"{value!r:.40}"
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "that large"


def _unknown_key(source: TomlSource, where: Key, name: str, known: Iterable[str]) -> InputError:
    if home := next(_homes(name, (), KEYS), None):
        remedy = f"It belongs in {_place(home[:-1])}"
    elif near := difflib.get_close_matches(name.lower(), list(known), n=1, cutoff=0.5):
        remedy = f"The nearest known key is {near[0]}"
    else:
        remedy = f"The known keys are {', '.join(known)}"
    return source.error((*where, name), f"unknown key {name!r:.60} in {_place(where)}", remedy)


def _homes(name: str, where: Key, rule: Rule) -> Iterator[Key]:
    """The places where a key of this name is allowed."""
    if isinstance(rule, Mapping):
        if name in rule:
            yield (*where, name)
        for key, inner in rule.items():
            yield from _homes(name, (*where, key), inner)


def _place(table: Key) -> str:
    return f"[{'.'.join(table)}]" if table else "the top of the file, above the first [table]"
