"""The conditional randomization test."""

from typing import Any

from mscrt_core._data.options import RandomLike
from mscrt_core._engine.loading import load
from mscrt_core._engine.options import Options
from mscrt_core._engine.single import run_test
from mscrt_core._registry.choice import FamilyLike, StatisticLike
from mscrt_core._registry.registry import Registry
from mscrt_core._results.report import announced
from mscrt_core._results.result import Result


def crt(
    X: Any,
    y: Any,
    target: Any,
    *,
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
    copies: int = 999,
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
) -> Result:
    """Test whether the `target` columns tell anything about `y`, beyond the `given` columns.

    Args:
        X: a pandas or polars frame, whose columns are named by label, or a 2-D array, named by position.
        y: the response's values, or the name of its column in X; several of either; or what `response` or
            `survival` returns.
        target: the column or columns to test, as one group.
        given: the columns to condition on. Default: all others. `[]` tests plain independence.
        clusters: what makes rows depend on each other, such as the patient or the school: a column of X, which is
            then not among the given, or a label for each row. A list of columns declares several factors, crossed
            or nested.
        time: the time of each row, as numbers or dates in any order: a column of X, or values. With `clusters`,
            each cluster is a series. The null is then about whole series.
        lags: how many steps back the target may depend on itself and the given columns. Default: 1 to 4, by the
            table's shape.
        kinship: (n, n), how related each two rows are: an array in the order of the rows, or a frame labelled by
            X's index. At most 20,000 rows.
        evidence: "within" compares the rows of one cluster alone, and "both" compares clusters too, by a fitted
            mixed model. "auto" is "within", unless most rows stand alone.
        weights: sampling or inverse-probability weights: a column of X, or a value for each row. The null is then about
            the population, `clusters` are its sampling units, and the test is approximate.
        frequency: likewise, how many independent rows each row stands for. They may add up to 5,000,000.
        randomized: True if the target was assigned at random, or the columns within whose strata it was.
        independent: True if the rows depend on each other in no way but what was declared, whatever they look like.
            Otherwise a test whose rows look like clusters, a series or repeats is run again as such.
        graph: which columns may depend on which, given the rest: pairs of names, a frame with the columns
            source and target, an adjacency matrix (dense, sparse or frame), a networkx graph, or "learn".
            Extra edges cost power; missing ones cost validity. Default: every column may depend on every other.
        family: the model of the target given the other columns: a registered name or an object.
        statistic: a registered name, an object, or a function f(x_target, x_given, y) of arrays that returns
            a number, larger meaning more evidence. Categorical columns reach it as codes.
        learner: a scikit-learn estimator that helps to adjust for the given columns. Its cross-fitted predictions
            of the response, and of the target where that is needed, join the terms of the fit.
        copies: how many copies to rank the data among. The smallest p-value is 1 / (copies + 1).
        sweeps: rounds of local updates between the data and the hub, and between the hub and each copy.
        early_stop: stop once this many copies have reached the observed score.
        unlabeled: more rows of X, with no response.
        exclude: columns to leave out, such as identifiers.
        categorical: numeric columns whose values are unordered levels.
        missing: "raise"; "drop" to keep complete rows only; or "impute" for multiple imputation of the given columns.
        missing_codes: numbers or text that stand for a missing value: one, a list, or {column: codes}. `[]` says that
            there are none, so that a value such as -999 or a heap is taken as it stands.
        rng: a seed or numpy Generator. One seed gives one answer, for any `n_jobs` or back end.
        n_jobs: the number of threads, -1 for all cores. Default: 1, or what `joblib.parallel_config` sets.
        progress: whether to show a bar on stderr. Default: on long runs at a terminal.
        registry: where to look names up. Default: the installed plugins.

    Returns:
        The p-value, with its validity, its assumption and any warnings.

    Raises:
        InputError: if the data or an option cannot be used.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> result = mscrt.crt(data.X, data.y, ["x1", "x2", "x3"], statistic="lm-ssr", copies=199, rng=0)
        >>> result.pvalue < 0.05
        True
        >>> result.target, len(result.given)
        (('x1', 'x2', 'x3'), 17)
    """
    options = Options.of(locals(), among_others=True)
    study = load(X, y, {"target": target}, options)
    return announced(run_test(study, study.targets[0], options).report)
