"""Draw the README's picture: the sharp spiral before and after, simulated on pd-stage."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from replay import (
    BAND,
    EXAMPLES,
    OTHER,
    OURS,
    REFERENCE,
    STAGE,
    contour_of,
    draw_band,
    our_table,
    replay,
)

from precontour.core.controller.baseline import conventional

SHAPE = "sharp-spiral"


def picture() -> Figure:
    contour, band = contour_of(SHAPE), STAGE.tolerance
    before, old = replay(contour, conventional(contour, STAGE), STAGE)
    after, new = replay(contour, our_table(SHAPE, STAGE), STAGE)

    figure = Figure(figsize=(11.5, 3.7), layout="constrained")
    whole, corner, errors = figure.subplots(1, 3, width_ratios=[1.29, 1, 1.35])
    for axes in (whole, corner):
        draw_band(axes, contour, band, f"the path ± {band * 1e3:g} µm")
        axes.plot(*old.tool.T, color=OTHER, linewidth=1.3, label="tool, original program")
        axes.plot(*new.command.T, color=REFERENCE, linewidth=1.1, label="precontour's reference")
        axes.plot(*new.tool.T, color=OURS, linewidth=1.3, label="tool, following that reference")
    whole.set(title="A square spiral, to scale", xlim=(-1.45, 2.3), ylim=(-1.45, 1.45))
    corner.set(title="One corner", xlim=(-1.25, -0.65), ylim=(0.55, 1.15))
    whole.indicate_inset((-1.25, 0.55, 0.6, 0.6), edgecolor="0.3")

    errors.axhspan(0, band * 1e3, color=BAND, linewidth=0)
    for verdict, samples, colour, height in ((before, old, OTHER, 0.94), (after, new, OURS, 0.87)):
        errors.plot(samples.time * 1e3, samples.error * 1e3, color=colour, linewidth=1.3)
        worst = f"at most {verdict.max_error * 1e3:.1f} µm"
        errors.text(0.98, height, worst, color=colour, ha="right", transform=errors.transAxes)
    errors.set(title="Distance from the path (simulated)", xlabel="time (ms)", ylabel="µm")
    end = max(before.settled, after.settled)
    errors.set(xlim=(0, end * 1e3), ylim=(0, before.max_error * 1.22e3))
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=EXAMPLES.parent / "docs/picture.png")
    output = parser.parse_args().output
    picture().savefig(output, dpi=110, metadata={"Software": None})
    print(f"Wrote {output}")


if __name__ == "__main__":
    main()
