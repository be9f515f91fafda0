"""From plans to verified files of cuts: short cuts in chains, and long ones in sections."""

import pickle
from collections.abc import Sequence
from functools import partial
from operator import call
from pathlib import Path

from precontour.conversion.chains import chains, rewritten
from precontour.conversion.cuts import CutPart, write_cuts
from precontour.conversion.part import Cores
from precontour.core.checking.verdict import Verdict
from precontour.core.controller.fitting import Extras, timed_blocks
from precontour.core.controller.rules import BlockRules
from precontour.core.controller.sections import Section, joined, sections_of
from precontour.core.planning.plan import Plan
from precontour.memory import release_memory


class CutWriter:
    """Sections wait in files beside their cut's, so a repair fits only what it has changed."""

    def __init__(self, cores: Cores, sample_every: float | None) -> None:
        self._cores, self._sample_every = cores, sample_every

    def __call__(self, parts: Sequence[CutPart], plans: Sequence[Plan]) -> list[Verdict]:
        divided = [
            sections_of(plan, part.extras, part.rules, part.allowance.smoothing)
            for part, plan in zip(parts, plans, strict=True)
        ]
        long = [index for index, sections in enumerate(divided) if sections]
        short = [index for index, sections in enumerate(divided) if not sections]
        groups = [[short[i] for i in chain] for chain in chains([parts[i] for i in short])]
        tasks = [
            partial(_save_long, parts[index], files, self._sample_every)
            for index, files in zip(
                long, self._fit({parts[i]: divided[i] for i in long}), strict=True
            )
        ] + [
            partial(
                _save_chain, [parts[i] for i in own], [plans[i] for i in own], self._sample_every
            )
            for own in groups
        ]
        found: dict[int, Verdict] = {}
        for own, verdicts in zip(
            [[i] for i in long] + groups, self._cores.checking(call, tasks), strict=True
        ):
            found.update(zip(own, verdicts, strict=True))
        return [found[index] for index in range(len(parts))]

    def _fit(self, cuts: dict[CutPart, list[Section]]) -> list[list[Path]]:
        files = [
            [part.path.with_suffix(f".{section.key}") for section in sections]
            for part, sections in cuts.items()
        ]
        tasks = [
            partial(_fit_section, *section.alone(), part.rules, part.allowance.smoothing, file)
            for (part, sections), own in zip(cuts.items(), files, strict=True)
            for section, file in zip(sections, own, strict=True)
            if not file.exists()
        ]
        list(self._cores.fitting(call, tasks))
        return files


def _fit_section(
    plan: Plan, extras: Extras, rules: BlockRules, smoothing: float, file: Path
) -> None:
    file.write_bytes(pickle.dumps(timed_blocks([plan], rules, smoothing, [extras])[0]))


def _save_long(part: CutPart, sections: list[Path], sample_every: float | None) -> list[Verdict]:
    write_cuts([part], [joined([pickle.loads(file.read_bytes()) for file in sections])])
    release_memory()
    return rewritten([part], True, sample_every)


def _save_chain(
    parts: list[CutPart], plans: list[Plan], sample_every: float | None
) -> list[Verdict]:
    rules, smoothing = parts[0].rules, parts[0].allowance.smoothing
    write_cuts(parts, timed_blocks(plans, rules, smoothing, [part.extras for part in parts]))
    return rewritten(parts, True, sample_every)
