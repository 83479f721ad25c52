"""One test from start to end."""

from attrs import evolve

from mscrt_core._contract.arrays import Ints
from mscrt_core._data.dependence import scope
from mscrt_core._data.study import Study, sort_remarks
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.checking import FinishedTest, run_checks
from mscrt_core._engine.mobility import inconclusive
from mscrt_core._engine.options import Options
from mscrt_core._engine.pvalues import Ranking
from mscrt_core._engine.scoring import CheckedScorer
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.target import Target
from mscrt_core._registry import capabilities
from mscrt_core._results.result import Result

_CENSORING = (
    " Censoring does not follow the target; where it does, the default statistic holds the level approximately."
)


def run_test(
    study: Study, columns: Ints, options: Options, *, fits: SharedFits | None = None, check_below: float = 1.0
) -> FinishedTest:
    """Test some columns of a study, and then run the checks.

    Args:
        study: the data.
        columns: positions in `study.table`, such as `study.targets[0]`.
        options: for one of many tests, `options.part(number)`.
        fits: those that the tests of this study share, if there are several.
        check_below: a wrong model misleads by making p too small, so the test is `suspect` where p is at most this.

    Returns:
        The test, whose `result` lacks the study's own warnings and notes.

    Examples:
        >>> from mscrt_core.engine import Options, load, run_test
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> options = Options.of({"statistic": "lm-ssr", "copies": 99, "rng": 0})
        >>> study = load(data.X, data.y, {"target": data.target}, options)
        >>> run_test(study, study.targets[0], options).result.pvalue
        0.01
    """
    with single_threaded_blas:
        fits = fits or SharedFits.of(study, options)
        target = Target(study, columns, options, fits)
        scorer = target.prepare(fits)
        return finish_test(study, target, scorer, target.rank({0: scorer})[0], options, check_below=check_below)


def finish_test(
    study: Study, target: Target, scorer: CheckedScorer, ranking: Ranking, options: Options, *, check_below: float = 1.0
) -> FinishedTest:
    """Run the checks on a test whose steps were taken one by one.

    Args:
        study: the data, with the response that was tested.
        target: the tested columns.
        scorer: from `target.prepare`.
        ranking: from `target.rank`.
        options: those of the target.
        check_below: as in `run_test`.

    Returns:
        The test, as from `run_test`.

    Examples:
        >>> from mscrt_core.engine import Options, SharedFits, Target, finish_test, load
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> options = Options.of({"statistic": "lm-ssr", "copies": 99, "rng": 0})
        >>> study = load(data.X, data.y, {"target": data.target}, options)
        >>> target = Target(study, study.targets[0], options)
        >>> scorer = target.prepare(SharedFits.of(study, options))
        >>> finish_test(study, target, scorer, target.rank({0: scorer})[0], options).result.pvalue
        0.01
    """
    result = _result(study, target, scorer.statistic.name, ranking, options.seed)
    chain = target._chain
    # A goodness-of-fit test is itself the check of the model.
    suspect = ranking.randomized_pvalue <= check_below and study.response is not None and bool(chain.updates)
    diagnosis = capabilities.diagnose(chain.family, target.covariates, chain.updates) if suspect else ()
    test = FinishedTest(result, study, target._for_checks(), options.registry, suspect, diagnosis, scorer)
    warnings, notes = sort_remarks([*diagnosis, *run_checks("check_test", test, options.registry)])
    return evolve(test, result=evolve(result, warnings=(*result.warnings, *warnings), notes=(*result.notes, *notes)))


def _result(study: Study, target: Target, statistic: str, ranking: Ranking, seed: int) -> Result:
    layout = target.covariates.layout
    return Result(
        pvalue=ranking.pvalue,
        randomized_pvalue=ranking.randomized_pvalue,
        statistic=ranking.score,
        null_distribution=ranking.scores,
        reached=ranking.reached,
        stopped_early=ranking.stopped_early,
        stated_tail=ranking.stated_tail,
        exact=target.validity != "approximate",
        validity=target.validity,
        mobility=float(target.mobility.mean()),
        warnings=(*target.warnings, *inconclusive(target.mobility, ranking.pvalue)),
        notes=tuple(target.notes),
        response=study.response_names,
        response_kind=study.response_kind,
        target=tuple(column.name for column in layout.target),
        given=tuple(column.name for column in layout.given),
        family=target.family,
        statistic_name=statistic,
        assumption=f"{study.rows_assumed}, and {target.assumption}." + _CENSORING * (study.response_kind == "survival"),
        rows=study.labelled,
        unlabeled_rows=study.table.rows - study.labelled,
        dropped_rows=study.dropped_rows,
        sweeps=target._chain.sweeps,
        seed=seed,
        structure=study.structure.kind if study.structure else None,
        scope=scope(study, target.covariates.target),
    )
