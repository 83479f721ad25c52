"""The test of a study with gaps: it runs in each completed table, and the p-values are pooled."""

from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core import InputError, rank_bound
from mscrt_core.arrays import Ints
from mscrt_core.display import count, listing
from mscrt_core.engine import FinishedTest, Options, SharedFits, Study, Target, finish_test
from mscrt_plugins._fitting.keeping import kept_with_argument
from mscrt_plugins._fitting.pooling import pool_pvalues

# With an early stop, a test whose first few tables all have so large a p-value skips the others.
_FEWEST_TABLES = 3
_HOPELESS = 0.25


def pooled_test(
    whole: Study, columns: Ints, options: Options, fits: SharedFits | None, check_below: float
) -> FinishedTest:
    """Every table gets the same random numbers, so that their p-values differ by the imputations alone."""
    study = _having_target(whole, columns)
    fits = fits if fits and study is whole else SharedFits.of(study, options)
    assert study.gaps is not None
    assert study.response is not None
    tables = study.completed()
    target, scorer, ranking = _rank(next(tables), columns, options, fits)
    layout = target.covariates.layout
    counts = study.gaps.counts(study.table)
    imputed = tuple((each.name, counts[each.name]) for each in (*layout.target, *layout.given) if each.name in counts)
    rankings = [ranking]
    for number, each in enumerate(tables if imputed else ()):
        own = _fits_by_table(fits).setdefault(number, fits.on(each.labelled_table))
        rankings.append(_rank(each, columns, options, own)[2])
        if options.early_stop and len(rankings) >= _FEWEST_TABLES and min(r.pvalue for r in rankings) > _HOPELESS:
            break
    if pooled := len(rankings) > 1:
        outputs = study.response.matrix.shape[1] - (study.response_kind == "multiclass")
        ranking = _pool_rankings(rankings, max(rank_bound(layout.target) * outputs, 1))
    test = finish_test(study, target, scorer, ranking, options, check_below=check_below)
    result = evolve(test.result, imputed=imputed, imputations=len(rankings) * bool(imputed))
    if pooled:
        assumption = f"{result.assumption} {study.gaps.assumption}"
        result = evolve(result, exact=False, validity="approximate", assumption=assumption)
    if lacking := study.dropped_rows - whole.dropped_rows:
        note = f"The test leaves out {count(lacking, 'row')} with no value of the target, rather than impute it."
        result = evolve(result, notes=(*result.notes, note))
    return evolve(test, result=result)


@kept_with_argument
def _fits_by_table(first: SharedFits) -> dict[int, SharedFits]:
    """The shared fits of the later tables, which last as long as those of the `first`."""
    return {}


def _rank(study: Study, columns: Ints, options: Options, fits: SharedFits) -> tuple[Target, Any, Any]:
    target = Target(study, columns, options, fits)
    scorer = target.prepare(fits)
    return target, scorer, target.rank({0: scorer})[0]


def _having_target(study: Study, columns: Ints) -> Study:
    """A row with no value of the target holds no evidence on it, and its imputations would only add noise."""
    assert study.gaps is not None
    rows = np.flatnonzero(~study.gaps.absent[:, columns].all(axis=1))
    if not (lacking := study.table.rows - len(rows)):
        return study
    part = evolve(study.take_rows(rows), dropped_rows=study.dropped_rows + lacking)
    if part.labelled < 3 or not (part.response and np.ptp(part.response.matrix, axis=0).any()):
        raise InputError(
            f"The target {listing(study.table[j].name for j in columns)} has a value in {count(part.labelled, 'row')}. "
            "A test needs at least 3, in which the response varies. Leave it out with exclude= (--exclude)."
        )
    return part


def _pool_rankings(rankings: list[Any], degrees: int) -> Any:
    """The first, with the pooled p-values. `reached` becomes the number of its copies that they amount to."""
    first = rankings[0]
    pvalue = pool_pvalues([each.pvalue for each in rankings], degrees)
    # Ties are broken by the same random number in every table, so it is no source of disagreement.
    tied = float(np.exp(np.mean([np.log(each.randomized_pvalue / each.pvalue) for each in rankings])))
    beyond = not any(each.reached for each in rankings)
    return evolve(
        first,
        pvalue=pvalue,
        randomized_pvalue=pvalue * min(tied, 1),
        reached=0 if beyond else max(1, round(pvalue * (len(first.scores) + 1)) - 1),
        stated_tail=pool_pvalues([each.tail_pvalue for each in rankings], degrees) if beyond else None,
    )
