"""Whether a family's copies have the law of the data, judged over many tables.

The tables are independent, so any pool of them can be tested: all, or those that share a target, a number of rows,
a graph, or several of these. Bonferroni's bound over all the pools and summaries holds the rate of false alarms.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core._contract.arrays import Floats
from mscrt_core.testing._evidence import Finding, findings
from mscrt_core.testing._subject import FALSE_ALARM, ROUNDING, Subject

# The three checks below share the rate with that of the summaries.
_ALARM = FALSE_ALARM / 4
# The two smallest that the copies reach.
_LEVELS = [0.1, 0.2]
# An update that declares itself approximate may reject half again as often, like a size of 0.075 at level 0.05.
_LENIENCE = 1.5


@frozen
class _Band:
    """A correct family puts a p-value between `low` and `high` with at most this `chance`."""

    low: float
    high: float
    chance: float


@frozen(order=True)
class _Excess:
    pvalue: float
    summary: str
    seen: str


def size_holds(subject: Subject) -> None:
    """A response that is one of the given columns makes the null true, and is the hardest on a careless family."""

    def bands(exact: bool) -> list[_Band]:
        return [_Band(0, level, level * (1 if exact else _LENIENCE)) for level in _LEVELS]

    if worst := _worst_excess(findings(subject), lambda finding: finding.size, bands):
        raise subject.chosen.fault(
            f"rejects a true null too often: where {worst.summary}, {worst.seen}. The copies must keep the target's "
            "dependence on its given neighbours: condition on all of layout.neighbours[j].given, which are "
            "positions in covariates.given. If they do, see that redraw is reversible, and that the graph of "
            "simulate lacks no edge."
        )


def updates_are_reversible(subject: Subject) -> None:
    """For a reversible update, a contrast that changes sign with the arrow of time is symmetric about 0."""
    pooled = defaultdict(list)
    for finding in findings(subject):
        for update, contrast in finding.contrasts.items():
            for pool in _pools(finding, most_traits=1):
                pooled[update, pool, len(contrast)].append(np.where(np.abs(contrast) > ROUNDING, contrast, 0))
    tests = sum(length for _, _, length in pooled)
    for ((names, _), pool, _), rows in pooled.items():
        z = (np.abs(np.sum(rows, axis=0)) / np.maximum(np.linalg.norm(rows, axis=0), ROUNDING)).max()
        # Hoeffding's bound holds for symmetric terms of any law.
        subject.require(
            2 * tests * np.exp(-(z**2) / 2) > _ALARM,
            f"has an update of {names} that is not reversible (z = {z:.1f} over {_tables(len(rows), pool)}). Draw "
            "from the law given the sufficient statistic, which must cover the neighbours in the target too, or use "
            "symmetric proposals with Metropolis acceptance; chain two different moves as two updates.",
        )


def ranks_are_uniform(subject: Subject) -> None:
    if worst := _worst_excess(findings(subject), lambda finding: finding.ranks, _bands):
        raise subject.chosen.fault(
            f"gives the data a rank among its copies that is not uniform: for {worst.summary}, {worst.seen}. Check "
            "that the statistic kept is sufficient, that it covers the neighbours in the target too, and that "
            "simulate follows the model. An update that draws from a fitted model must have exact = False, and "
            "may then err only towards large p-values. With a structure, the copies must also keep how the rows "
            "depend on each other."
        )


def _bands(exact: bool) -> list[_Band]:
    """Data that sit too near the centre of their copies cost power only, so an approximate update may do that."""
    widths, lenience = ([k / 10 for k in range(1, 10)], 1.0) if exact else (_LEVELS, _LENIENCE)
    return [_Band(low, low + width, width * lenience) for width in widths for low in (0, 1 - width)]


def _worst_excess(
    found: Sequence[Finding], pvalues: Callable[[Finding], Mapping[str, float]], bands: Callable[[bool], list[_Band]]
) -> _Excess | None:
    """The band that holds the least plausible number of p-values, if that is beyond chance."""
    from scipy.special import bdtrc

    frame = pd.DataFrame([pvalues(finding) for finding in found], dtype=float)
    table: Floats = frame.to_numpy()
    members = defaultdict(list)
    for row, finding in enumerate(found):
        for pool in _pools(finding, most_traits=len(finding.traits)):
            members[finding.exact, pool].append(row)
    tests = 0
    excesses = []
    for (exact, pool), rows in members.items():
        totals = np.isfinite(part := table[rows]).sum(axis=0)
        for band in bands(exact) if totals.any() else ():
            counts = ((band.low <= part) & (part <= band.high)).sum(axis=0)
            tails = bdtrc(counts - 1, totals, band.chance)
            tests = tests + int(np.count_nonzero(totals))
            k = tails.argmin()
            seen = (
                f"p lay between {band.low:.1g} and {band.high:.1g} in {counts[k]} of {_tables(totals[k], pool)}, "
                f"and should in {'' if exact else 'at most '}{band.chance:.0%}"
            )
            excesses.append(_Excess(tails[k], frame.columns[k], seen))
    return min(excesses) if excesses and min(excesses).pvalue * tests <= _ALARM else None


def _pools(finding: Finding, most_traits: int) -> Iterator[tuple[str, ...]]:
    for count in range(most_traits + 1):
        yield from combinations(finding.traits, count)


def _tables(count: int, pool: tuple[str, ...]) -> str:
    return f"{count} tables" + (f" with {', '.join(pool)}" if pool else "")


CHECKS = (size_holds, updates_are_reversible, ranks_are_uniform)
