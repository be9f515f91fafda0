"""What `learn` tells of a round."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from precontour.core.arrays import Floats
from precontour.gcode_io.tables.learning_target import target_path

_WORSE = 0.1  # of the tolerance: a rise in the measured error that is more than noise


@dataclass(frozen=True, kw_only=True)
class Learned:
    """What `learn` returns. Errors are distances from the programmed path."""

    output: Path
    machine_file: Path | None  # the one that was saved
    round: int
    tolerance_mm: float
    measured_max_error_mm: float  # of the run in the log
    measured_rms_error_mm: float
    cycle_time_s: float  # this and the next two are predicted for the corrected table
    max_error_mm: float
    rms_error_mm: float
    noise_mm: float  # the largest part of the measurement that is not learned from
    lead_in_s: float  # of the log before the table's first row
    offset_mm: dict[str, float]  # the log's coordinates minus the program's
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "outputs": [str(self.output)],
            "target": str(target_path(self.output)),
            "machine_file": self.machine_file and str(self.machine_file),
            "round": self.round,
            "measured": {
                "max_error_mm": self.measured_max_error_mm,
                "rms_error_mm": self.measured_rms_error_mm,
            },
            "cycle_time_s": self.cycle_time_s,
            "max_error_mm": self.max_error_mm,
            "rms_error_mm": self.rms_error_mm,
            "noise_mm": self.noise_mm,
            "lead_in_s": self.lead_in_s,
            "offset_mm": self.offset_mm,
            "warnings": list(self.warnings),
        }


def summary(result: Learned) -> Iterator[str]:
    measured, tolerance = result.measured_max_error_mm, result.tolerance_mm
    yield (
        f"round {result.round}: measured contour error {measured * 1e3:.1f} um "
        f"({result.measured_rms_error_mm * 1e3:.1f} um RMS), "
        f"{'within' if measured <= tolerance else 'beyond'} the tolerance of {tolerance * 1e3:g} um"
    )
    yield (
        f"wrote {result.output}: predicted {result.max_error_mm * 1e3:.1f} um, plus up to "
        f"{result.noise_mm * 1e3:.1f} um of noise and vibration that is not learned"
    )
    yield f"Keep {target_path(result.output).name} beside it, for `verify` and the next round."
    if result.machine_file:
        yield f"wrote {result.machine_file} with the loops of this run, for other programs"


def caveats(errors: Floats, predicted: float, noise: float, tolerance: float) -> Iterator[str]:
    if len(errors) > 1 and errors[-1] > errors[:-1].min() + _WORSE * tolerance:
        yield (
            f"round {errors.argmin() + 1} measured less ({errors.min() * 1e3:.1f} um). If the "
            "error keeps rising, the runs do not repeat: go back to that round's table"
        )
    if predicted + noise > tolerance:
        yield (
            f"up to {noise * 1e3:.1f} um of this run is too fast to learn, so the next may "
            "still measure more than the tolerance. To make room, raise `margin` by that much "
            "and start again from `optimize`"
        )
