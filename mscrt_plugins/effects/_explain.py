"""After the test: which columns matter, and how much."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import Columns, Registry, Result
from mscrt_core.display import listing, weakest
from mscrt_core.engine import Options, SharedFits, Workers, run_test
from mscrt_core.hookspecs import FamilyLike, RandomLike, StatisticLike
from mscrt_plugins.effects._explanation import Explanation
from mscrt_plugins.effects._hierarchy import Node, smallest_rejected
from mscrt_plugins.effects._parts import Finding, Parts, examine_tree, group_importance, refuse_parts, tree_of
from mscrt_plugins.effects._target import as_ratios, load_one_target, refuse_dependent_rows, split

# With copies="auto", so many copies lie beyond the level.
_TAIL_COPIES = 5
_PART_WARNINGS_SHOWN = 3


def explain(
    X: Any,
    y: Any,
    target: Any,
    *,
    level: float = 0.05,
    given: Any = None,
    clusters: Any = None,
    time: Any = None,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    copies: int | str = "auto",
    sweeps: int = 3,
    early_stop: int | None = None,
    unlabeled: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    missing_codes: Any = None,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Explanation:
    """Test the `target` as a group, and then say which of its columns matter, and how much.

    `X`, `y` and the other options are as in `crt`. The response is continuous, binary, a count or a censored time.

    Args:
        level: the family-wise error of the columns' p-values, and one less the confidence of each interval.
        clusters: must be None, as the rows must be independent.
        time: must be None, likewise.
        copies: the most for one test. "auto" is 999, and more where a column's share of the level needs them.
        early_stop: as in `crt`. Default: never for the group, and 20 for its parts.

    Returns:
        Each column's effect with its interval and p-value, the smallest significant subgroups, and the share of
        the response's variance that the group adds.

    Raises:
        InputError: if the data or an option cannot be used.

    Examples:
        >>> import numpy as np, mscrt_core as mscrt
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3))
        >>> y = 2 * X[:, 0] + X[:, 2] ** 2 + rng.normal(size=200)
        >>> found = mscrt.explain(X, y, [0, 1], statistic="lm-ssr", rng=0)
        >>> found.table["estimate"].abs().round().tolist()
        [2.0, 0.0]
        >>> (0,) in found.subgroups, found.importance.lower > 0.3
        (True, True)
    """
    arguments = dict(locals())
    refuse_dependent_rows("explain", arguments)
    options = Options.of(arguments, among_others=True)
    level = options.level
    if options.auto_copies:
        options = evolve(options, copies=max(options.copies, math.ceil(_TAIL_COPIES / level) - 1))
    model = options.model("explain")
    study = load_one_target("explain", X, y, target, options)
    with Workers(options) as workers:
        refuse_parts(study, options)
        fits = SharedFits.of(study, options)
        whole = run_test(study, study.targets[0], options, fits=fits)
        root = tree_of(whole.target, options)
        parts = Parts(study, options, fits, model, root)
        findings, adjusted = examine_tree(parts, whole, workers)
        importance = group_importance(parts, whole)
    columns = split(study, study.targets[0])[0]
    test = whole.report
    tests = {node: found.test for node, found in findings.items() if found.test}
    ratios = study.response_kind != "continuous"
    table = _table(columns, root, findings, adjusted, ratios=ratios)
    significant = [each for node, each in tests.items() if node != root and adjusted[node] <= level]
    validity = weakest(each.validity for each in tests.values())
    return Explanation(
        table=table,
        importance=importance,
        subgroups=[tuple(columns[j].name for j in node.columns) for node in smallest_rejected(adjusted, level)],
        test=test,
        level=level,
        validity=validity,
        assumption=_assumption(test, next(each for each in tests.values() if each.validity == validity)),
        warnings=(*test.warnings, *_too_few_copies(parts), *_part_warnings(test, significant)),
        notes=(*test.notes, *_other_families(test, list(tests.values())), *_interval_notes(table, level, ratios)),
        relations={columns[node.columns[0]].name: found.relation for node, found in findings.items() if found.relation},
    )


def _table(
    columns: Columns, root: Node, findings: dict[Node, Finding], adjusted: dict[Node, float], *, ratios: bool
) -> pd.DataFrame:
    rows, contrasts = [], []
    spreads = columns.values.std(axis=0)
    for leaf in sorted(root.leaves, key=lambda leaf: leaf.columns):
        column = columns[leaf.columns[0]]
        effect = np.array(findings[leaf].effect)
        shape = "bounded" if np.isfinite(effect[1:]).all() else "empty" if np.isnan(effect[1]) else "unbounded"
        effect = as_ratios(effect, column.name) if ratios else effect
        spread = np.nan if column.kind == "categorical" else spreads[leaf.columns[0]]
        rows.append((column.name, *effect, adjusted[leaf], shape, spread))
        factor = column.kind == "categorical" and len(column.levels) > 1
        contrasts.append((column.levels[leaf.level or 1], column.levels[0]) if factor else (None, None))
    table = pd.DataFrame(rows, columns=["column", "estimate", "lower", "upper", "pvalue", "interval", "sd"])
    return table.join(pd.DataFrame(contrasts, columns=["level", "reference"], dtype=object))


def _assumption(whole: Result, weakest_test: Result) -> str:
    if weakest_test.target != whole.target:
        return f"For {listing(weakest_test.target)}, given the rest of the target: {weakest_test.assumption}"
    return weakest_test.assumption + " Likewise for each part of it, given the rest." * (len(whole.target) > 1)


def _too_few_copies(parts: Parts) -> Iterator[str]:
    # An interval has two tails, each with half of the level.
    shares = max(len(parts.root.leaves), 2 if parts.study.response_kind == "continuous" else 1)
    needed = math.ceil(shares / parts.options.level - 1e-9) - 1
    if not parts.options.auto_copies and parts.options.copies < needed:
        yield (
            f"{parts.options.copies:,} copies are too few: it takes {needed:,} to bound an interval and to single "
            f"out one column at level {parts.options.level:g}. Use copies='auto'."
        )


def _part_warnings(whole: Result, significant: Sequence[Result]) -> Iterator[str]:
    """Those of the parts that were found, unless the group's own already say that its model is in doubt."""
    warned = [] if whole.warnings else [test for test in significant if test.warnings]
    for test in warned[:_PART_WARNINGS_SHOWN]:
        yield from (f"Testing {listing(test.target)}: {warning}" for warning in test.warnings)
    if rest := [name for test in warned[_PART_WARNINGS_SHOWN:] for name in test.target]:
        yield f"The tests of {listing(dict.fromkeys(rest))} also have warnings, which crt shows."


def _other_families(whole: Result, tests: Sequence[Result]) -> Iterator[str]:
    others: dict[tuple[str, str], dict[Hashable, None]] = {}
    for test in tests:
        if (test.family, test.validity) != (whole.family, whole.validity):
            others.setdefault((test.family, test.validity), {}).update(dict.fromkeys(test.target))
    for (family, validity), names in others.items():
        yield f"Given the rest of the target, {listing(names)} took the family {family!r} (validity: {validity})."


def _interval_notes(table: pd.DataFrame, level: float, ratios: bool) -> Iterator[str]:
    reasons = {
        "unbounded": "the other columns all but determine the column, it separates the outcomes, or too few rows or "
        "copies tell its values apart",
        "empty": "the test rejects every slope, so the effect is no straight line. See plot(column=...)",
    }
    for shape, reason in reasons.items():
        if names := list(dict.fromkeys(table["column"][table["interval"] == shape].tolist())):
            yield f"The interval of {listing(names)} is {shape}: {reason}."
    curved = (table["pvalue"] <= level) & (table["lower"] < float(ratios)) & (table["upper"] > float(ratios))
    if names := table["column"][curved & table["level"].isna() & (table["interval"] == "bounded")].tolist():
        yield (
            f"The effect of {listing(names)} is significant, though its interval allows {int(ratios)}: it may be "
            "no straight line. See plot(column=...) (--plot-column)."
        )
