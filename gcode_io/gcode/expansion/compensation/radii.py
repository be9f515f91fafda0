"""Which radius a G41 or G42 means: from its own line, an earlier G10, or the tool table."""

import math
from typing import NamedTuple

from precontour.gcode_io.digits import decimal
from precontour.gcode_io.gcode.dialects import INCH, Dialect
from precontour.gcode_io.gcode.expansion.compensation.tool_table import ToolTable
from precontour.gcode_io.gcode.expansion.listing import Unresolved
from precontour.gcode_io.gcode.state import Modes
from precontour.gcode_io.gcode.vocabulary import STATIONARY, meaning_of
from precontour.gcode_io.gcode.words import Block

HAS_REGISTERS = frozenset({"fanuc", "haas"})  # D is modal, and names an offset, not a tool
GIVE_TABLE = "Give the diameters with --tool-table"


class Radius(NamedTuple):
    size: float  # mm; negative swaps the sides
    name: str  # as the user is told: "3 mm of tool 1"
    from_table: bool = False


class Radii:
    """Numbers are NaN where the program has not decided them."""

    def __init__(self, table: ToolTable | None, dialect: Dialect) -> None:
        self._table, self._dialect = table, dialect
        self.has_registers = dialect.name in HAS_REGISTERS
        self.register = self._selected = self._loaded = math.nan
        self.table_units = table and table.units
        self._set: dict[float, float] = {}  # mm, by the program
        self._wear: dict[float, float] = {}
        self._all_unknown = False

    def observe(self, block: Block, modes: Modes) -> None:
        """`modes` need to be current only for a G10."""
        values = dict.fromkeys(block.values, math.nan) if block.optional else block.values
        if any(meaning_of(c).group == "unknown" and c not in STATIONARY for c in block.codes):
            self._selected = self._loaded = math.nan  # a macro may change the tool
            return
        self._selected = values.get("T", self._selected)
        if "M6" in block.codes:
            self._loaded = math.nan if block.optional else self._selected
        if "M61" in block.codes:
            self._loaded = values.get("Q", math.nan)
        if self.has_registers and not {"G41.1", "G42.1"} & {*block.codes}:
            self.register = values.get("D", self.register)
        if "G10" in block.codes:
            self._offset(block, values.get("R", math.nan) * modes.scale, modes)

    def _offset(self, block: Block, size: float, modes: Modes) -> None:
        kind, number = block.values.get("L", 11), block.values.get("P", math.nan)
        sets_radius = kind in (12, 13) or (kind in (1, 10, 11) and not self.has_registers)
        if math.isnan(kind) or (kind not in (2, 20) and math.isnan(number) and block.kept):
            self._all_unknown, self._set = True, {}
        elif sets_radius and "Q" in block.values:  # a lathe tool's orientation
            self._set[number] = math.nan
        elif sets_radius and "R" in block.values:
            # On a Haas, a setting decides whether R is a radius or a diameter. G91 adds to it.
            is_plain = modes.distance == "G90" and self._dialect.name == "fanuc"
            known = is_plain or kind not in (12, 13)
            (self._wear if kind == 13 else self._set)[number] = size if known else math.nan

    def radius(self, code: str, block: Block, modes: Modes) -> Radius:
        inch = modes.units == "G20"
        if code.endswith(".1"):
            size = block.values.get("D", math.nan) / 2 * modes.scale
            if math.isnan(size) or block.values.get("L", 0) not in (0, 9):
                raise Unresolved(f"{code} has no plain diameter", "Give it a D word and no L")
            return Radius(size, f"{_length(size, inch)} of {code}")
        number = self._number(block)
        name = f"D{number:g}" if self.has_registers else f"tool {number:g}"
        from_table = bool(number) and number not in self._set
        size = self._listed(number, name, inch) if from_table else self._set.get(number, 0.0)
        size += self._wear.get(number, 0.0)
        if math.isnan(size):
            raise Unresolved(f"the program sets the radius of {name} in a way that is not known")
        return Radius(size, f"{_length(size, inch)} of {name}", from_table)

    def _number(self, block: Block) -> float:
        if self.has_registers:
            if math.isnan(self.register):
                raise Unresolved("no known D word is in force", "State D with G41 or G42")
            return self.register
        number = block.values.get("D", self._loaded)
        if math.isnan(number) or block.values.get("D") == 0:
            remedy = "Load one with T and M6, or name it with D"
            table = "" if self._table else f". {GIVE_TABLE}"
            raise Unresolved("the tool in the spindle is not known", remedy + table)
        return number

    def _listed(self, number: float, name: str, inch: bool) -> float:
        if self._all_unknown:
            raise Unresolved("the program changes tool offsets in a way that is not known")
        if not self._table:
            raise Unresolved(f"the radius of {name} is not known", GIVE_TABLE)
        if number not in self._table.diameters:
            cause = f"{self._table.name} has no diameter for tool {number:g}"
            raise Unresolved(cause, "Add it there")
        self.table_units = self.table_units or ("inch" if inch else "mm")
        return self._table.diameters[int(number)] / 2 * (INCH if self.table_units == "inch" else 1)


def _length(size: float, inch: bool) -> str:
    return f"{decimal(size / INCH, decimals=6)} in" if inch else f"{decimal(size, decimals=5)} mm"
