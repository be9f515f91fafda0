"""Draw the README's picture: a laser job before and after, simulated on belt-laser."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from replay import BAND, EXAMPLES, OTHER, OURS

import precontour
from precontour.conversion.job import Job
from precontour.conversion.playback import Player
from precontour.conversion.reading import program_of
from precontour.conversion.rewriting import changes_in

PROGRAM = EXAMPLES / "jobs/lettering.nc"
LASER = precontour.load_machine(EXAMPLES / "machines/belt-laser.toml")


def picture() -> Figure:
    player = Player(Job(program_of(PROGRAM, LASER, None), LASER, with_samples=True))
    with TemporaryDirectory() as folder:
        (output,) = precontour.optimize(PROGRAM, Path(folder, "out.nc"), LASER).outputs
        (after,) = player.verdicts(changes_in(player, output, Path(folder)), map)
    (before,), (contour,) = player.verdicts(None, map), player.contours
    strokes = np.stack([contour.points[:-1], contour.points[1:]])[:, contour.lit]

    figure = Figure(figsize=(11.5, 5), layout="constrained")
    rows = figure.subplots(2, 2, width_ratios=[1.75, 1], sharex="col", sharey="col")
    for (burn, errors), verdict, name, colour in zip(
        rows, (before, after), ("The original", "Converted"), (OTHER, OURS), strict=True
    ):
        samples = verdict.samples
        assert samples is not None
        lit = np.where(np.isfinite(samples.feed)[:, None], samples.tool, np.nan)
        burn.plot(strokes[..., 0], strokes[..., 1], color=BAND, linewidth=4)
        burn.plot(*lit.T, color=colour, linewidth=1.1)
        burn.set(aspect="equal", xlim=(9.3, 27), ylim=(29.2, 34.8), ylabel="Y (mm)")
        burn.set_title(f"{name}: the first letters, on the programmed strokes", loc="left")
        errors.axhspan(0, LASER.tolerance * 1e3, color=BAND, linewidth=0)
        errors.plot(samples.time, samples.error * 1e3, color=colour, linewidth=0.6)
        worst = f"{verdict.duration:.1f} s, at most {verdict.max_error * 1e3:.0f} µm off"
        errors.set_title(f"The whole job: {worst}", loc="left")
        errors.set(ylabel="error (µm)", ylim=(0, before.max_error * 1.05e3))
    burn.set(xlabel="X (mm)")
    errors.set(xlabel="time (s)")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=EXAMPLES.parent / "docs/picture.png")
    output = parser.parse_args().output
    picture().savefig(output, dpi=110, metadata={"Software": None})
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
