"""The page that shows what to measure on a card."""

import base64
import html
import io
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from precontour.core.calibration.card import BEAM_ZERO, PAIRS, Card

_INK, _NOTE = "#222222", "#c0392b"
_STEPS = {
    "ripples": (
        "4,12.5",
        "Each line has three tiny stairs, which end at a tick. Take the line that ripples most"
        " <em>after</em> the tick. Measure from one crest to the last crest that you"
        " can see. Give the number of whole ripples between them, and the length in mm. If no"
        " line ripples, leave the reading out.",
    ),
    "vernier": (
        "3",
        "Find the pair of ticks that makes the straightest line. Count from 0 at the end nearest"
        " the work zero; every fifth tick is long. 0 means no backlash.",
    ),
    "beam": (
        "9",
        "Find the pair of dashes whose ends agree best. Count from 0 at the left, by the ticks"
        f" below them. {BEAM_ZERO} means no delay.",
    ),
}
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>precontour card</title>
<style>
body {{ font: 16px/1.5 sans-serif; max-width: 56em; margin: 1em auto; padding: 0 1em }}
img {{ width: 100% }} pre {{ white-space: pre-wrap; background: #eee; padding: .7em }}
</style>
<h1>What to measure on the card</h1>
<p>{setup} Run it as it is, with the feed override at 100%. A magnifier or a phone's camera helps.
<p><img alt="The card, and a sketch of each reading" src="data:image/png;base64,{picture}">
<dl>{steps}</dl>
<p>Then put your own readings into this command. With no readings, it asks for them.
<pre>precontour identify -m "{machine}" -o measured.toml --speed {speed:g} {flags}</pre>
</html>
"""


def page_of(card: Card, setup: list[str], machine: str) -> str:
    steps, flags = "", []
    for kind, (_, text) in _STEPS.items():
        if names := sorted(name for name in card.parts if name.startswith(kind)):
            steps += f"<dt><b>{', '.join(names)}</b><dd>{text}\n"
            flags += [f"--{name} {'COUNT,MM' if kind == 'ripples' else 'PAIR'}" for name in names]
    return _PAGE.format(
        setup=html.escape(" ".join(setup)),
        picture=base64.b64encode(picture_of(card)).decode(),
        steps=steps,
        machine=html.escape(machine.encode(errors="replace").decode()),
        speed=card.speed,
        flags=" ".join(flags),
    )


def picture_of(card: Card) -> bytes:
    """A PNG: the card to scale, above an enlarged sketch of each kind of reading."""
    kinds = [kind for kind in _STEPS if any(name.startswith(kind) for name in card.parts)]
    figure = Figure(figsize=(9, 7.6), layout="constrained")
    mosaic: list[list[str]] = [["card"] * len(kinds), kinds]
    panels = figure.subplot_mosaic(mosaic, height_ratios=[3.6, 1])  # type: ignore[arg-type]
    _draw_card(panels["card"], card)
    for kind in kinds:
        {"ripples": _draw_ripples}.get(kind, _draw_pairs)(panels[kind], kind)
        panels[kind].set_title(f"{kind}, enlarged: reads {_STEPS[kind][0]}", color=_NOTE, size=11)
        panels[kind].set_axis_off()
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    return picture.getvalue()


def _draw_card(panel: Axes, card: Card) -> None:
    for name, moves in card.parts.items():
        lines = np.array([(a[:2], b[:2]) for a, b in pairwise(moves) if b.marks])
        panel.plot(lines[:, :, 0].T, lines[:, :, 1].T, color=_INK, linewidth=0.7)
        middle, top = (lines[..., 0].min() + lines[..., 0].max()) / 2, lines[..., 1].max()
        beside = name == "vernier-x"  # the dashes are above it
        place = (lines[..., 0].max() + 2, lines[..., 1].mean()) if beside else (middle, top + 1.5)
        panel.text(*place, name, color=_NOTE, ha="left" if beside else "center")
    panel.plot(0, 0, "+", color=_NOTE, markersize=14)
    panel.set(aspect="equal", xlabel="X from the work zero, mm", ylabel="Y, mm")
    panel.spines[["top", "right"]].set_visible(False)


def _draw_ripples(panel: Axes, _: str) -> None:
    along = np.linspace(-3.5, 5.5, 600)  # in ripples, from the last stair
    stairs = np.interp(along, np.arange(-2.5, 0.1, 0.5), [0, 1, 1, 2, 2, 3]) * 0.6
    swing = np.interp(along, [-2.5, 0], [0, 1]) * np.exp(-0.3 * np.maximum(along, 0))
    panel.plot(along, stairs + swing * np.sin(2 * np.pi * along), color=_INK)
    for crest in range(5):
        panel.text(crest + 0.25, 2 + np.exp(-0.3 * crest), str(crest), color=_NOTE, ha="center")
    panel.annotate("", (0.25, 0.7), (4.25, 0.7), arrowprops={"arrowstyle": "<->", "color": _NOTE})
    panel.text(2.25, 0, "12.5 mm", color=_NOTE, ha="center")
    panel.vlines(0, -0.4, 0.3, _INK)
    panel.text(-2.2, 2, "stairs", color=_NOTE, ha="center")
    panel.set_ylim(-0.5, 3.8)


def _draw_pairs(panel: Axes, kind: str) -> None:
    best = int(_STEPS[kind][0])
    for pair in range(PAIRS)[best - 3 : best + 4]:
        colour, apart = _NOTE if pair == best else _INK, 0.09 * (pair - best)
        if kind == "beam":
            starts = np.array([pair, pair + apart]) - 0.25
            panel.hlines([0.1, -0.1], starts, starts + 0.5, colour, linewidth=4)
        else:
            length = 0.9 if pair % 5 else 1.4
            panel.vlines([pair, pair - apart], 0, [length, -length], colour)
        panel.text(pair, 1.6, str(pair), color=colour, ha="center")
    panel.set_ylim(-1.6, 2.2)
