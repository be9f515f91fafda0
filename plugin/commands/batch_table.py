"""A batch's results on the terminal."""

from collections import Counter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from precontour.batch.ledger import Entry, Ledger


def table(ledger: "Ledger") -> list[str]:
    entries = ledger.entries
    width = max(len("program"), *(len(str(entry.source.name)) for entry in entries))
    counts = Counter(entry.status for entry in entries)
    tally = ", ".join(f"{counts[s]} {s}" for s in ("converted", "up to date", "failed"))
    return [
        f"{'':{width}}{'cycle time (s)':>22}{'worst error (um)':>20}",
        f"{'program':{width}}{'before':>11}{'after':>11}{'before':>10}{'after':>10}{'share':>8}",
        *(f"{e.source.name!s:{width}}{_figures(e):50}  {e.status}" for e in entries),
        f"{tally}. Summary: {' and '.join(map(str, ledger.summaries))}",
    ]


def _figures(entry: "Entry") -> str:
    if entry.error:
        return ""
    after, before = entry.result, entry.result["baseline"]
    times = "".join(f"{figures['cycle_time_s']:11.3f}" for figures in (before, after))
    errors = "".join(f"{figures['max_error_mm'] * 1e3:10.1f}" for figures in (before, after))
    return f"{times}{errors}{after['optimized_share']:8.1%}"
