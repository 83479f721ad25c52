"""After the test: which columns matter, and how much."""

import json
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import Columns, Note, Registry, Result
from mscrt_core.arrays import Ints
from mscrt_core.display import announced, listing, weakest
from mscrt_core.engine import Options, SharedFits, Study, Table, Workers, regrouped, run_test
from mscrt_core.hookspecs import FamilyLike, RandomLike, StatisticLike
from mscrt_plugins._fitting.hierarchy import smallest_rejected
from mscrt_plugins.effects._estimates import Regressions
from mscrt_plugins.effects._explanation import Explanation
from mscrt_plugins.effects._modification import Modifier, position_of, with_modifier
from mscrt_plugins.effects._parts import Parts, added_value, estimates_of, examine_tree, refuse_parts, tree_of
from mscrt_plugins.effects._products import product_warnings, products
from mscrt_plugins.effects._remarks import (
    interval_notes,
    other_families,
    overlap_remarks,
    part_warnings,
    regression_notes,
    too_few_copies,
)
from mscrt_plugins.effects._tables import counts_table, effects_table, modified_tables, overlap_table
from mscrt_plugins.effects._target import load_one_target, require_estimand

# With copies="auto", so many copies lie beyond the level.
_TAIL_COPIES = 5


def explain(
    X: Any,
    y: Any,
    target: Any,
    *,
    by: Any = None,
    estimand: str | None = None,
    level: float = 0.05,
    given: Any = None,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
    kinship: Any = None,
    evidence: str = "auto",
    weights: Any = None,
    frequency: Any = None,
    randomized: Any = None,
    independent: bool = False,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    learner: Any = None,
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

    `X`, `y` and the other options are as in `crt`. The response is continuous, binary, ordinal, a count or a
    censored time.

    Args:
        by: a column of X, or a value for each row, with which the effects may differ. It is always among the given.
            The table then has the effects in each of its levels or, if it is continuous, at three of its quantiles.
        estimand: for a target of two values or of categories, a difference in means or in risks in place of the slope
            or ratio. "ate" is the average effect in all rows, "att" that in the treated rows, and "overlap" that in the
            rows which could have had either treatment.
        level: the family-wise error of the columns' p-values, and one less the confidence of each interval.
        copies: the most for one test. "auto" is 999, and more where a column's share of the level needs them.
        early_stop: as in `crt`. Default: never for the group, and 20 for its parts.

    Returns:
        Each column's effect with its interval and p-value, the smallest significant subgroups, and the share of
        the response's variance that the group adds. With `by`, also whether each effect differs.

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
        >>> (0,) in found.subgroups, found.importance.lower > 0.2
        (True, True)
    """
    arguments = dict(locals())
    name = None
    if by is not None:
        X, name, arguments["given"] = with_modifier(X, by, arguments)
    options = Options.of(arguments, among_others=True)
    level = options.level
    study = load_one_target("explain", X, y, target, options)
    if name is not None:
        study = _without_products(study, name, X, arguments | {"rng": options.seed})
    require_estimand(study, estimand)
    study = study if study.gaps else regrouped(study, study.targets[0], options)
    if options.auto_copies:
        options = evolve(options, copies=max(options.copies, math.ceil(_TAIL_COPIES / level) - 1))
    model = options.model("explain", study.response)
    with Workers(options) as workers:
        refuse_parts(study, options)
        fits = SharedFits.of(study, options)
        whole = run_test(study, study.targets[0], options, fits=fits)
        if whole.result.repairs:
            study = whole.study
            fits = SharedFits.of(whole.study, options)
        position = None if name is None else position_of(name, study)
        orders = _level_orders(X, study, [*study.targets[0].tolist(), *([] if position is None else [position])])
        regressions = Regressions(study, orders, model, level, options.learner, estimand)
        modifier = None if position is None else Modifier.of(study, position, orders.get(position))
        root = tree_of(whole.target, options)
        parts = Parts(regressions, options, fits, root)
        with workers.waiting("estimating"):
            findings, adjusted = examine_tree(parts, whole, workers)
            importance, discrimination = added_value(parts, whole)
            modified = modifier and list(workers.map(modifier.modified, regressions, study.targets[0].tolist()))
    columns = study.table.take(study.targets[0])
    test = whole.report
    tests = {node: found.test for node, found in findings.items() if found.test}
    significant = [each for node, each in tests.items() if node != root and adjusted[node] <= level]
    validity = weakest(each.validity for each in tests.values())
    table = overall = effects_table(regressions, root, findings, adjusted)
    estimates = estimates_of(findings)
    null = float(regressions.scale.endswith("ratio"))
    modification = None
    notes = [*other_families(test, list(tests.values())), *regression_notes(regressions, estimates, position)]
    notes += [*_counted_alleles(X, columns), *interval_notes(overall, level, null)]
    if modifier and modified:
        table, modification = modified_tables(regressions, modifier, modified, estimates)
        notes += interval_notes(table, level, null, name)
    warnings = [*test.warnings, *too_few_copies(parts), *part_warnings(test, significant)]
    for remark in overlap_remarks(overlap := overlap_table(overall, estimates), estimand):
        (notes if isinstance(remark, Note) else warnings).append(str(remark))
    made = product_warnings(study.labelled_table, study.targets[0])
    explanation = Explanation(
        table=table,
        importance=importance,
        subgroups=[tuple(columns[j].name for j in node.columns) for node in smallest_rejected(adjusted, level)],
        test=test,
        level=level,
        validity=validity,
        assumption=_assumption(test, next(each for each in tests.values() if each.validity == validity)),
        warnings=tuple(dict.fromkeys([*warnings, *made])),
        notes=(*test.notes, *notes),
        repairs=tuple(dict.fromkeys(repair for each in tests.values() for repair in each.repairs)),
        relations={columns[j].name: each.relation for j, each in estimates.items() if each.relation},
        estimand=estimand,
        overlap=overlap,
        discrimination=discrimination,
        propensities=tuple((each.edges, each.shares) for own in estimates.values() for each in own.overlaps),
        adopted=tuple(columns[j].name for j, each in estimates.items() if each.adopted),
        by=name,
        modification=modification,
        overall=None if name is None else overall,
        counts=counts_table(regressions, modifier),
        regression=name is not None or any(findings[leaf].ends is None for leaf in root.leaves),
        along=modifier is not None and modifier.column.kind == "continuous",
    )
    return announced(explanation)


def _counted_alleles(X: Any, columns: Columns) -> list[str]:
    """A frame that was read from genotypes says which allele each variant counts."""
    alleles = json.loads(getattr(X, "attrs", {}).get("alleles", "{}"))
    return [
        Note("The effect of {!r} is for each copy of the allele {level}, against {reference}.".format(name, **found))
        for name in (column.name for column in columns)
        if (found := alleles.get(name))
    ]


def _without_products(study: Study, by: Hashable, X: Any, arguments: Mapping[str, Any]) -> Study:
    """A given column that is the product of a target and `by` is the very thing to be estimated."""
    found = products(study.labelled_table, study.targets[0], position_of(by, study))
    names = list(dict.fromkeys(study.table[each.column].name for each in found if each.column not in study.targets[0]))
    if not names:
        return study
    targets = [column.name for column in study.table.take(study.targets[0])]
    given = [column.name for column in study.table if column.name not in (*names, *targets)]
    study = load_one_target(
        "explain", X, arguments["y"], targets, Options.of({**arguments, "given": given}, among_others=True)
    )
    return study.remark([Note(f"{listing(names)} is the product of the target and {by!r}, and was left out.")])


def _level_orders(X: Any, study: Study, positions: list[int]) -> dict[int, Ints]:
    """The codes of each factor among these columns: in the order of its Categorical, or else sorted by label."""
    orders = {}
    for position in positions:
        if (column := study.table[position]).kind == "categorical":
            table = Table.of(X)
            dtype = table.frame(table.find([column.name], "target")).dtypes.iloc[0]
            declared = dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else column.levels
            places = {level: place for place, level in enumerate(declared)}
            orders[position] = np.argsort([places[level] for level in column.levels])
    return orders


def _assumption(whole: Result, weakest_test: Result) -> str:
    if weakest_test.target != whole.target:
        return f"For {listing(weakest_test.target)}, given the rest of the target: {weakest_test.assumption}"
    return weakest_test.assumption + " The same is assumed of each target column, with the others given." * (
        len(whole.target) > 1
    )
