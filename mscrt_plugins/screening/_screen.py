"""A screen: many targets against many responses, each pair given the same columns."""

from collections.abc import Iterator
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core import Note, Registry
from mscrt_core.arrays import Ints
from mscrt_core.display import announced, listing, weakest
from mscrt_core.engine import Journal, Options, Workers
from mscrt_core.hookspecs import FamilyLike, Procedure, RandomLike, StatisticLike
from mscrt_plugins._fitting.selecting import Selector
from mscrt_plugins.screening._controls import control_warnings
from mscrt_plugins.screening._findings import Findings
from mscrt_plugins.screening._loading import load_pairs
from mscrt_plugins.screening._migrations import began_in_0_2, name_the_pairs
from mscrt_plugins.screening._mixed import is_mixed
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._passes import FEW_PAIRS, Run
from mscrt_plugins.screening._records import record
from mscrt_plugins.screening._remarks import pair_remarks, pair_repairs
from mscrt_plugins.screening._result import SCALES, Screen

_SCAN = (
    "for a pair whose p-value comes from the formula alone, the response follows its regression on the given "
    "columns, with errors like its own residuals"
)
_MIXED = ", and with an effect of each declared factor or kinship"
_NO_COPIES = (
    "With kinship=, the pairs are decided by the response's mixed model, and draw no copies. crt (mscrt test) gives a "
    "pair its copies and its checks."
)


def screen(
    X: Any,
    responses: Any = None,
    targets: Any = None,
    *,
    given: Any = None,
    pairs: Any = None,
    controls: Any = None,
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
    kinship: Any = None,
    evidence: str = "auto",
    weights: Any = None,
    frequency: Any = None,
    randomized: Any = None,
    independent: bool = False,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    learner: Any = None,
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
    """Test many targets against many responses. Each response is fitted once, and serves all targets.

    By default the pairs are scanned by a formula, and copies are drawn for those that it selects. With a `family` or a
    `statistic` named, or without `tail`, every pair gets its copies.

    The options that are not listed here are as in `crt`. `n_jobs` runs targets in parallel.

    Args:
        X: a frame, whose columns may be sparse, an array or a scipy sparse matrix, with a row for each sample.
        responses: columns of X, or a frame or matrix of their own with the same rows. One that `response` or
            `survival` declares may stand alone, in the list, or in a mapping {name: response}.
        targets: likewise, or groups of columns of X as {name: columns}. A group is tested as one. Or the
            `Path` of a file, whose rows are matched by name. The variants of a PLINK file are read as they are needed.
        given: the columns of X that every test conditions on. Default: those that are no target or response.
        pairs: (target, response) for each test, as a list or a frame. Default: all. With `pairs` and `given`,
            `responses` and `targets` may be left out.
        controls: the targets that are null by design. They are never selected, and their calibration is reported. Where
            the targets exclude each other, each is compared with the rows of the controls alone.
        level: the error rate that the procedure is to hold over all pairs.
        procedure: as in `select_groups`. The default needs independent or positively dependent p-values.
        early_stop: a pair's test ends once this many copies reach its score.
        resume: a file in which finished targets are recorded, and from which an interrupted run goes on.
        tail: whether a pair that no copy reaches gets an extrapolated p-value. The table marks those.
        response_kind: "continuous", "binary", "multiclass", "ordinal" or "count", for all responses. Default: by
            their values.
        copies: the most for one pair. "auto" is 999 or, without `tail`, enough for a lone discovery.
        missing: "raise"; "drop" to test each pair in the rows that are complete for it; "impute" to impute the
            given columns, and test each pair in the rows that have its target and response; or "fill" to give a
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
    options = Options.of(arguments | {"missing": "raise" if missing == "fill" else missing}, among_others=True)
    with Journal(resume, "screen", record) as journal, Workers(options := journal.seeded(options)) as workers:
        migrates = began_in_0_2(journal)
        data = load_pairs(arguments, options, workers, common_rows=migrates and missing == "drop", ordered=not migrates)
        if migrates:
            name_the_pairs(journal, data, options)
        names = _names(data)
        selector = Selector(procedure, options, len(names))
        selection = partial(_selection, names, data.controls[data.numbers[:, 0]])
        # A selector keeps the warnings of each selection, and only those of the last one hold.
        trial = Selector(procedure, options, len(names))
        run = Run(data, selector.options, journal, workers)
        with workers.waiting("screening"):
            found = run.complete(lambda found: selection(found, trial)["selected"].to_numpy(copy=True))
    table = _table(names.join(selection(found, selector)), data, found)
    remarks = [*control_warnings(table), *selector.warnings, *pair_remarks(table, found), *_kinds(data)]
    remarks += [Note(_NO_COPIES)] * bool((found.examined & ~found.drawn).any())
    study = data.study.remark([*remarks, *journal.remarks()])
    draws = found.draws
    assumptions = [each.assumption for each in draws]
    validities = [each.validity for each in draws]
    if (found.scanned & ~found.drawn & ~found.frozen).any() or not draws:
        assumptions.insert(0, _SCAN + _MIXED * is_mixed(study.structure))
        validities.append("approximate")
    imputed = f" {study.gaps.assumption}" if study.gaps and study.strata is None else ""
    statistics = ["score"] * bool(found.scanned.any()) + [name for each in draws for name in each.statistics]
    rows = "Subjects are independent" if study.response else study.rows_assumed
    result = Screen(
        table=table,
        warnings=study.warnings,
        notes=study.notes,
        repairs=pair_repairs(table, found),
        given=tuple(column.name for column in study.table),
        families=tuple(dict.fromkeys(each.family for each in draws)),
        statistics=tuple(dict.fromkeys(statistics)),
        validity=weakest(validities),
        assumptions=tuple(dict.fromkeys(f"{rows}, and {each}.{imputed}" for each in assumptions)),
        procedure=selector.name,
        guarantee=selector.guarantee,
        level=options.level,
        copies=selector.options.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=options.seed,
    )
    return announced(result)


def _selection(names: pd.DataFrame, is_control: Any, found: Findings, selector: Selector) -> pd.DataFrame:
    """The controls are no hypotheses, so the procedure is not shown them, and they are never selected."""

    def among(at: Ints) -> pd.DataFrame:
        pvalues = found.pvalues[at], found.randomized[at], found.tails[at]
        return selector.select(*pvalues, lambda k: tuple(names.iloc[at[k]].tolist())).set_axis(at)

    parts = [among(np.flatnonzero(~is_control))] if not is_control.all() else []
    if (at := np.flatnonzero(is_control)).size:
        tail = found.tails[at] < found.pvalues[at]
        pvalues = np.where(tail, found.tails[at], found.pvalues[at])
        parts.append(pd.DataFrame({"pvalue": pvalues, "selected": False, "tail": tail}, at))
    return pd.concat(parts).sort_index()


def _names(data: Pairs) -> pd.DataFrame:
    targets, responses = (pd.Series(members.names).to_numpy() for members in (data.targets, data.responses))
    return pd.DataFrame({"target": targets[data.numbers[:, 0]], "response": responses[data.numbers[:, 1]]})


def _table(table: pd.DataFrame, data: Pairs, found: Findings) -> pd.DataFrame:
    """Add what is known of each pair to its names and its selection."""
    targets, responses = data.numbers.T
    full, lower, upper = np.where(table["selected"].to_numpy() | (len(table) <= FEW_PAIRS), found.full.T, np.nan)
    estimates = np.where(np.isnan(full), found.estimates, full)
    scales = np.array([SCALES.get(kind, "") for kind in data.of_responses.kinds], dtype=object)
    table.insert(3, "estimate", estimates)
    table.insert(6, "rank_pvalue", found.pvalues)
    table.insert(7, "scale", np.where(np.isnan(estimates), "", scales[responses]))
    table = table.assign(lower=lower, upper=upper, rows=found.rows, copies=found.copies)

    about = data.targets.table.about(np.array([each[0] if len(each) == 1 else -1 for each in data.targets.positions]))
    levels = about.reindex(columns=["reference", "level"]).astype(object).to_numpy(na_value=None, copy=True)
    for number, both in data.of_targets.levels.items():
        levels[number] = both if len(both) == 2 else None
    named = {"event": data.of_responses.events[responses], "level": levels[targets, 1], "reference": levels[targets, 0]}
    table = table.assign(**{name: pd.Series(values, dtype=object) for name, values in named.items()})
    if not np.isnan(counts := data.of_responses.counts[responses]).all():
        table["events"] = pd.array(counts, dtype="Int64")
    if data.controls.any():
        table["control"] = data.controls[targets]
    return table.assign(**{name: about[name].array[targets] for name in ("chromosome", "position") if name in about})


def _kinds(data: Pairs) -> Iterator[Note]:
    kinds = pd.Series(data.of_responses.kinds).dropna()
    if constant := [data.responses.names[number] for number in kinds.index[kinds == "constant"]]:
        yield Note(f"The response {listing(constant)} is constant, so its pairs have p = 1.")
    kinds = kinds.drop(list(data.responses.declared), errors="ignore")
    if data.kind is None and len(kinds):
        found = ", ".join(f"{number:,} {kind}" for kind, number in kinds.value_counts().items())
        yield Note(
            f"The responses were read by their values: {found}. response_kind= (--response-kind) sets one for all."
        )
