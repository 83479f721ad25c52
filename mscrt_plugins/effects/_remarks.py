"""The warnings and notes that `explain` adds to those of the group's test."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence

import pandas as pd

from mscrt_core import Note, Result
from mscrt_core.display import count, listing
from mscrt_plugins.effects._estimates import Estimates, Regressions
from mscrt_plugins.effects._overlap import POOR
from mscrt_plugins.effects._parts import Parts
from mscrt_plugins.effects._summary import disagreements, labels_of

_PART_WARNINGS_SHOWN = _DISAGREEMENTS_SHOWN = 3
_FEW_CLUSTERS = 10
_POOR_OVERLAP = {
    None: "The estimate describes only the other rows. For that of the treated, pass estimand='att' (--estimand).",
    "ate": "Their effect is extrapolated from the fit. estimand='att' or 'overlap' (--estimand) needs less "
    "extrapolation.",
    "att": "The estimate rests on the few controls that resemble the treated, or else on extrapolation.",
    "overlap": "The estimate describes the other rows.",
}


def too_few_copies(parts: Parts) -> Iterator[str]:
    # An interval has two tails, each with half of the level.
    shares = max(len(parts.root.leaves), 2 if parts.inverts else 1)
    needed = math.ceil(shares / parts.options.level - 1e-9) - 1
    if not parts.options.auto_copies and parts.options.copies < needed:
        yield (
            f"{parts.options.copies:,} copies are too few: it takes {needed:,} to bound an interval and to single "
            f"out one column at level {parts.options.level:g}. Use copies='auto'."
        )


def part_warnings(whole: Result, significant: Sequence[Result]) -> Iterator[str]:
    """Those of the parts that were found, unless the group's own already say that its model is in doubt."""
    warned = [] if whole.warnings else [test for test in significant if test.warnings]
    for test in warned[:_PART_WARNINGS_SHOWN]:
        yield from (f"Testing {listing(test.target)}: {warning}" for warning in test.warnings)
    if rest := [name for test in warned[_PART_WARNINGS_SHOWN:] for name in test.target]:
        yield f"The tests of {listing(dict.fromkeys(rest))} also have warnings, which crt shows."


def other_families(whole: Result, tests: Sequence[Result]) -> Iterator[str]:
    others: dict[tuple[str, str], dict[Hashable, None]] = {}
    for test in tests:
        if (test.family, test.validity) != (whole.family, whole.validity):
            others.setdefault((test.family, test.validity), {}).update(dict.fromkeys(test.target))
    for (family, validity), names in others.items():
        yield f"The separate test of {listing(names)} used the family {family!r}, and its validity is {validity!r}."


def overlap_remarks(overlap: pd.DataFrame | None, estimand: str | None) -> Iterator[str]:
    """A warning where a column's levels hardly overlap. The estimand "overlap" is made for that, and gets a note."""
    if overlap is None or not (poor := overlap.assign(label=labels_of(overlap))[overlap["outside"] > POOR]).size:
        return
    worst = poor.loc[poor["outside"].idxmax()]
    found = (
        f"Overlap is poor for {listing(poor['label'])}: {worst['outside']:.0%} of the rows have hardly any similar "
        f"rows with the other value of {worst['column']!r}."
    )
    yield (Note if estimand == "overlap" else str)(
        f"{found} {_POOR_OVERLAP[estimand]} plot(overlap=True) (--plot-overlap) shows the propensities."
    )


def regression_notes(regressions: Regressions, estimates: Mapping[int, Estimates], by: int | None) -> Iterator[str]:
    study = regressions.study
    positions = study.targets[0].tolist()
    if not regressions.plain and (factors := [study.table[j].name for j in positions if study.table[j].width > 1]):
        yield f"The p-values of the single levels of {listing(factors)} are those of the regression, and approximate."
    for place, (counted, treated) in ((j, each.adopted) for j, each in estimates.items() if each.adopted):
        if counted < treated:
            yield (
                f"The effect of {study.table[positions[place]].name!r} is that of {counted:,} of the {treated:,} "
                "treated rows. The others are of a unit that is never seen untreated, or of a time when no unit is."
            )
    if (dispersion := estimates[0].pearson) is not None:
        wider = f" Pearson's estimate, {dispersion:.2g}, would make them {math.sqrt(dispersion):.2g} times as wide."
        yield (
            "Too few rows are left to estimate the counts' dispersion, so the intervals take them for Poisson."
            + wider * (dispersion > 1)
        )
    if study.structure is not None and study.structure.kind != "time":
        clusters = min((int(each.max()) + 1 for each in study.structure.groupings), default=_FEW_CLUSTERS)
        if clusters < _FEW_CLUSTERS:
            yield (
                f"The intervals allow for effects that differ among clusters, and {clusters} clusters say little of "
                "that. For the effect in just these, give their column as a categorical one instead."
            )
    if by is None or study.gaps is None:
        return
    if len(study.gaps.draws) > 1:
        yield (
            "The imputation's model allows the effect to differ between subgroups only where that is clear, so it "
            "may be understated."
        )
    if lacking := int(study.gaps.absent[: study.labelled, by].sum()):
        once = len(study.gaps.draws) == 1 and study.structure is None
        fate = "its effects leave them out" if once else "the counts are those of the first imputed table"
        yield f"{study.table[by].name!r} is missing in {count(lacking, 'row')}, and {fate}."


def interval_notes(table: pd.DataFrame, level: float, null: float, by: Hashable | None = None) -> Iterator[str]:
    """`null` is the estimate that stands for no effect."""
    table = table.assign(label=labels_of(table, by=by))
    reasons = {
        "unbounded": "the other columns predict it almost perfectly, or it predicts the response perfectly, or "
        "there are too few rows or copies",
        "empty": "the test rejects every slope, so the effect is not a straight line. See plot(column=...)",
    }
    for shape, reason in reasons.items():
        if names := table["column" if by is None else "label"][table["interval"] == shape].tolist():
            yield f"The interval of {listing(dict.fromkeys(names))} is {shape}: {reason}."
    marks = disagreements(table, level, null)
    if (rows := table[marks == "a"]).size:
        alone = [f"{row.label} has p = {row.unadjusted:.2g}" for row in rows.head(_DISAGREEMENTS_SHOWN).itertuples()]
        yield (
            f"[a] The interval excludes {null:g}, yet p is above {level:g}: an interval is for one effect, and p is "
            f"adjusted for all {len(table)}. Unadjusted, {'; '.join(alone)}."
        )
    if names := table["label"][marks == "b"].tolist():
        yield (
            f"[b] The interval of {listing(names)} excludes {null:g}, yet p is above {level:g}, adjusted or not. The "
            "interval rests on a straight line, and p does not: its test also looks for other shapes. That costs "
            "power, most of all in few rows."
        )
    if names := table["label"][marks == "c"].tolist():
        yield (
            f"[c] The effect of {listing(names)} is significant, though its interval allows {null:g}. The interval is "
            "for the mean along a straight line; the test also sees a curve, or an effect that differs among rows or "
            "clusters. See plot(column=...) (--plot-column), or try by=."
        )
