"""A screen: many targets against many responses, each pair given the same columns."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core import Note, Registry
from mscrt_core.arrays import Ints
from mscrt_core.display import count, listing, weakest
from mscrt_core.engine import Journal, Options, Selector
from mscrt_core.hookspecs import FamilyLike, Procedure, RandomLike, StatisticLike
from mscrt_plugins.screening._pairs import Pairs, load_pairs
from mscrt_plugins.screening._passes import run_screen
from mscrt_plugins.screening._result import SCALES, Screen
from mscrt_plugins.screening._target import TargetTests

_WARNINGS_SHOWN = 3


def screen(
    X: Any,
    responses: Any = None,
    targets: Any = None,
    *,
    given: Any = None,
    pairs: Any = None,
    level: float = 0.1,
    procedure: str | Procedure = "bh",
    tail: bool = True,
    response_kind: str | None = None,
    copies: int | str = "auto",
    early_stop: int | None = 20,
    resume: str | PathLike[str] | None = None,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    sweeps: int = 3,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    missing_codes: Any = None,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Screen:
    """Test many targets against many responses. Each response is fitted once, and each target's copies are shared.

    The options that are not listed here are as in `crt`. `n_jobs` runs targets in parallel.

    Args:
        X: a frame, whose columns may be sparse, an array or a scipy sparse matrix, with a row for each sample.
        responses: columns of X, or a frame or matrix of their own with the same rows.
        targets: likewise, or groups of columns of X as {name: columns}. A group is tested as one.
        given: the columns of X that every test conditions on. Default: those that are no target or response.
        pairs: (target, response) for each test, as a list or a frame. Default: all. With `pairs` and `given`,
            `responses` and `targets` may be left out.
        level: the error rate that the procedure is to hold over all pairs.
        procedure: as in `select_groups`. The default needs independent or positively dependent p-values.
        early_stop: a pair's test ends once this many copies reach its score.
        resume: a file in which finished targets are recorded, and from which an interrupted run goes on.
        tail: whether a pair that no copy reaches gets an extrapolated p-value. The table marks those.
        response_kind: "continuous", "binary", "multiclass" or "count", for all responses. Default: by their values.
        copies: the most for one pair. "auto" is 999 or, without `tail`, enough for a lone discovery.
        missing: "raise"; "drop" to keep the rows that are complete in all columns in use; or "fill" to give a
            target's missing cells the commonest value of their column, as is usual for genotypes.

    Returns:
        A table of the pairs, with p-values, estimates and those that are selected.

    Examples:
        >>> import numpy as np, pandas as pd, mscrt_core as mscrt
        >>> rng = np.random.default_rng(0)
        >>> cells = pd.DataFrame({"depth": rng.normal(size=2000), "guide": rng.random(2000) < 0.03})
        >>> cells["hit"] = rng.poisson(np.exp(1 + cells["depth"] / 2 - cells["guide"]))
        >>> cells["other"] = rng.poisson(np.exp(1 + cells["depth"] / 2))
        >>> hits = mscrt.screen(cells, ["hit", "other"], ["guide"], level=0.01, rng=0)
        >>> hits.selected, hits.table["tail"].tolist()
        ([('guide', 'hit')], [True, False])
    """
    arguments = dict(locals())
    # Only a target's cells are filled, so a gap in the given columns is still refused.
    options = Options.of(arguments | {"missing": "drop" if missing == "drop" else "raise"}, among_others=True)
    with Journal(resume, "screen", TargetTests) as journal:
        options = journal.seeded(options)
        data = load_pairs(arguments, options)
        selector = Selector(procedure, options, len(data.numbers))
        units = run_screen(data, selector.options, journal)
    tests = [each for _, each in units]
    values = _by_pair(units)
    names = _names(data)
    plain, randomized, tails = values[["pvalues", "randomized", "tails"]].to_numpy().T
    table = names.join(selector.select(plain, randomized, tails, lambda k: tuple(names.iloc[k].tolist())))
    table.insert(3, "estimate", values["estimates"])
    table.insert(6, "rank_pvalue", plain)
    table.insert(7, "scale", values["kinds"].map(SCALES).where(values["estimates"].notna(), ""))
    kinds = _kinds(names["response"], values["kinds"], response_kind)
    study = data.study.remark([*selector.warnings, *_frozen(tests), *kinds, *journal.remarks()])
    return Screen(
        table=table,
        warnings=study.warnings,
        notes=study.notes,
        given=tuple(column.name for column in study.table),
        families=tuple(dict.fromkeys(each.family for each in tests)),
        statistics=tuple(dict.fromkeys(name for each in tests for name in each.statistics)),
        validity=weakest(each.validity for each in tests),
        assumptions=tuple(dict.fromkeys(f"{study.rows_assumed}, and {each.assumption}." for each in tests)),
        procedure=selector.name,
        guarantee=selector.guarantee,
        level=options.level,
        copies=selector.options.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=options.seed,
    )


def _by_pair(units: Sequence[tuple[Ints, TargetTests]]) -> pd.DataFrame:
    members = ("pvalues", "randomized", "tails", "estimates", "kinds")
    columns = {name: [value for _, tests in units for value in getattr(tests, name)] for name in members}
    return pd.DataFrame(columns, np.concatenate([at for at, _ in units])).sort_index().reset_index(drop=True)


def _names(data: Pairs) -> pd.DataFrame:
    targets, responses = (pd.Series(members.names).to_numpy() for members in (data.targets, data.responses))
    return pd.DataFrame({"target": targets[data.numbers[:, 0]], "response": responses[data.numbers[:, 1]]})


def _frozen(tests: Sequence[TargetTests]) -> Iterator[str]:
    warnings = list(dict.fromkeys(warning for each in tests for warning in each.warnings))
    yield from warnings[:_WARNINGS_SHOWN]
    if rest := len(warnings[_WARNINGS_SHOWN:]):
        yield f"The copies of {count(rest, 'more target')} hardly move. Their pairs have a p-value of 1, or near it."


def _kinds(responses: pd.Series, kinds: pd.Series, declared: str | None) -> Iterator[Note]:
    kinds = kinds[~responses.duplicated()]
    if constant := responses[kinds.index[kinds == "constant"]].tolist():
        yield Note(f"The response {listing(constant)} is constant, so its pairs have p = 1.")
    if declared is None:
        found = ", ".join(f"{number:,} {kind}" for kind, number in kinds.value_counts().items())
        yield Note(
            f"The responses were read by their values: {found}. response_kind= (--response-kind) sets one for all."
        )
