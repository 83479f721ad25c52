"""A screen: many targets against many responses, each pair given the same columns."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import listing
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.checks import RandomLike, job_count, proportion, seed_from, switch
from mscrt_core._data.screening import Screening, load_screening
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.dependence import rows_assumed
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.screening import run_screen
from mscrt_core._engine.selecting import adjust_with, select_with, size_copies, withheld_warnings
from mscrt_core._engine.settings import Settings
from mscrt_core._registry.choice import FamilyLike, StatisticLike, is_auto, resolve
from mscrt_core._registry.registry import Registry
from mscrt_core._results.display import count
from mscrt_core._results.screen import SCALES, Screen, TargetTests
from mscrt_core._results.validity import weakest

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
        procedure: as in `select_groups`. "ebh", "by" and "holm" hold under any dependence.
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
    level, n_jobs, tail = proportion("level", level), job_count(n_jobs), switch("tail", tail)
    with Journal(resume, "screen", TargetTests) as journal, single_threaded_blas:
        seed = journal.seed if rng is None and journal.seed is not None else seed_from(rng)
        settings = Settings(seed, family, statistic, 1 if is_auto(copies) else copies, sweeps, early_stop, registry)
        chosen = resolve("procedure", procedure, settings.registry)
        data = load_screening(
            X, responses, targets, pairs, given=given, exclude=exclude, categorical=categorical, missing=missing,
            missing_codes=missing_codes, response_kind=response_kind, dependence=(clusters, time, lags),
        )  # fmt: skip
        settings, shortfall = size_copies(
            settings, chosen, len(data.pairs), level, automatic=is_auto(copies), tail=tail
        )
        units = run_screen(data, settings, journal, n_jobs, progress)
    study, tests, values = data.study, [each for _, each in units], _by_pair(units)
    extrapolated = tail & (values["tails"] < values["pvalues"])
    pvalues = values["randomized" if chosen.plugin.randomized else "pvalues"].mask(extrapolated, values["tails"])
    table = _names(data).assign(
        pvalue=pvalues,
        estimate=values["estimates"],
        selected=select_with(chosen, pvalues.tolist(), level),
        tail=extrapolated,
        rank_pvalue=values["pvalues"],
        scale=values["kinds"].map(SCALES).where(values["estimates"].notna(), ""),
    )
    adjusted = adjust_with(chosen, pvalues.tolist(), level)
    stranded = tail & values["tails"].isna() & (values["pvalues"] * (settings.copies + 1) < 1.5) & ~table["selected"]
    unresolved = list(zip(table["target"][stranded], table["response"][stranded], strict=True))
    return Screen(
        table=table if adjusted is None else table.assign(adjusted_pvalue=adjusted),
        warnings=(*study.warnings, *shortfall, *withheld_warnings(unresolved, len(table), settings), *_frozen(tests)),
        notes=(*study.notes, *_kinds(table["response"], values["kinds"], response_kind), *journal.notes()),
        given=tuple(column.name for column in study.table),
        families=tuple(dict.fromkeys(each.family for each in tests)),
        statistics=tuple(dict.fromkeys(name for each in tests for name in each.statistics)),
        validity=weakest(each.validity for each in tests),
        assumptions=tuple(dict.fromkeys(f"{rows_assumed(study.structure)}, and {each.assumption}." for each in tests)),
        procedure=chosen.name,
        guarantee=chosen.plugin.guarantee,
        level=level,
        copies=settings.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=seed,
    )


def _by_pair(units: Sequence[tuple[Ints, TargetTests]]) -> pd.DataFrame:
    members = ("pvalues", "randomized", "tails", "estimates", "kinds")
    columns = {name: [value for _, tests in units for value in getattr(tests, name)] for name in members}
    return pd.DataFrame(columns, np.concatenate([at for at, _ in units])).sort_index().reset_index(drop=True)


def _names(data: Screening) -> pd.DataFrame:
    targets, responses = (pd.Series(members.names).to_numpy() for members in (data.targets, data.responses))
    return pd.DataFrame({"target": targets[data.pairs[:, 0]], "response": responses[data.pairs[:, 1]]})


def _frozen(tests: Sequence[TargetTests]) -> Iterator[str]:
    warnings = list(dict.fromkeys(warning for each in tests for warning in each.warnings))
    yield from warnings[:_WARNINGS_SHOWN]
    if rest := len(warnings[_WARNINGS_SHOWN:]):
        yield f"The copies of {count(rest, 'more target')} hardly move. Their pairs have a p-value of 1, or near it."


def _kinds(responses: pd.Series, kinds: pd.Series, declared: str | None) -> Iterator[str]:
    kinds = kinds[~responses.duplicated()]
    if constant := responses[kinds.index[kinds == "constant"]].tolist():
        yield f"The response {listing(constant)} is constant, so its pairs have p = 1."
    if declared is None:
        found = ", ".join(f"{number:,} {kind}" for kind, number in kinds.value_counts().items())
        yield f"The responses were read by their values: {found}. response_kind= (--response-kind) sets one for all."
