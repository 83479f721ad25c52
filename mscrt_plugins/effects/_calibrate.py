"""A trial of the test on the user's own table."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import InputError, Registry
from mscrt_core.display import announced
from mscrt_core.engine import Options, Workers, is_auto, run_test
from mscrt_core.hookspecs import FamilyLike, RandomLike, StatisticLike
from mscrt_plugins.effects._calibration import WANTED_POWER, Calibration
from mscrt_plugins.effects._simulation import Simulation, detectable_effect, simulate
from mscrt_plugins.effects._target import as_ratios, load_one_target

# With copies="auto", a test rejects when fewer than so many copies reach its score: 99 copies at level 0.05.
_TAIL_COPIES = 5
_FEWEST_COPIES = 99
_FEWEST_SIMULATIONS = 10
_MOST_SIMULATIONS = 1_000_000
# A test of the right size is warned of this rarely.
_FALSE_ALARM = 0.005


def calibrate(
    X: Any,
    y: Any,
    target: Any,
    *,
    level: float = 0.05,
    simulations: int = 200,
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
) -> Calibration:
    """Measure how often the test errs on your own columns, and how large an effect it can find there.

    The columns stay as they are. Responses are simulated from a fit of `y` on the given columns, first with no
    effect of the target and then with planted ones. They have as many events as `y`, and their rows depend on each
    other as its rows do. `X`, `y` and the other options are as in `crt`. The response is continuous, binary, ordinal, a
    count or a censored time. `n_jobs` runs simulations in parallel.

    Args:
        level: a test rejects when its p-value is at most this.
        simulations: the number of responses with no effect. Each planted effect gets 15% as many, and at least 10.
        copies: for each test. "auto" is 5 / level, and at least 99.
        early_stop: as in `crt`. Default: as soon as the test can no longer reject.

    Returns:
        The false rejection rate, the power for each planted effect, and the effect that has 80% power.

    Raises:
        InputError: if the data or an option cannot be used.

    Examples:
        >>> import numpy as np, mscrt_core as mscrt
        >>> rng = np.random.default_rng(0)
        >>> z = rng.normal(size=200)
        >>> X, y = np.column_stack([z**2 + rng.normal(size=200), z]), z**2 + rng.normal(size=200)
        >>> trial = mscrt.calibrate(X, y, 0, family="mvn", statistic="lm-ssr", simulations=20, rng=0)
        >>> trial.size > 0.5
        True
    """
    options = _with_copies(Options.of(locals(), among_others=True))
    level = options.level
    if not isinstance(simulations, Integral) or not _FEWEST_SIMULATIONS <= simulations <= _MOST_SIMULATIONS:
        raise InputError(
            f"simulations must be a whole number from {_FEWEST_SIMULATIONS} to {_MOST_SIMULATIONS:,}, "
            f"not {simulations!r}."
        )
    study = load_one_target("calibrate", X, y, target, options)
    model = options.model("calibrate", study.response)
    with Workers(options) as workers:
        # The real test finds the repairs, names the method and finds frozen columns. Its p-value is not used.
        real = run_test(study, study.targets[0], options.part(0), check_below=float(is_auto(options.family)))
        if repairs := real.result.repairs:
            study = real.study
        test = real.report
        job = Simulation.of(study, options, model)
        error = job.standard_error(real.target) if test.mobility else np.inf
        null, curve = simulate(job, error, int(simulations), workers)
    rejections = int((null[:, 0] <= level).sum())
    points = [(0.0, rejections, len(null)), *curve]
    power = pd.DataFrame(
        [(effect, found / runs, *_rate_interval(found, runs), runs) for effect, found, runs in points],
        columns=["effect", "power", "lower", "upper", "simulations"],
    )
    excess = _excess(rejections, len(null), options)
    detectable = math.nan if excess else detectable_effect(curve, WANTED_POWER)
    if study.response_kind != "continuous":
        power["effect"] = as_ratios(power["effect"].to_numpy(), test.target[0])
        detectable = math.exp(detectable)
    found = Calibration(
        power=power,
        detectable=detectable,
        unit=_unit(job),
        pvalues=null[:, 1],
        level=level,
        model=job.simulator.description,
        warnings=(*test.warnings, *excess),
        notes=test.notes,
        repairs=repairs,
        hypothesis=test.hypothesis,
        response_kind=str(test.response_kind),
        family=test.family,
        statistic_name=test.statistic_name,
        validity="approximate" if repairs else test.validity,
        copies=options.copies,
        rows=test.rows,
        seed=options.seed,
    )
    return announced(found)


def _with_copies(options: Options) -> Options:
    """Just enough for the level, and a stop as soon as a test can no longer reject."""
    level = options.level
    copies = max(_FEWEST_COPIES, math.ceil(_TAIL_COPIES / level) - 1) if options.auto_copies else options.copies
    if not (tail := math.floor(level * (copies + 1) + 1e-9)):
        raise InputError(f"With {copies:,} copies, no p-value can reach level {level:g}. Use copies='auto'.")
    return evolve(options, copies=copies, early_stop=options.early_stop or tail)


def _rate_interval(found: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's, at 95%."""
    from scipy.stats import binomtest

    return binomtest(found, runs).proportion_ci()


def _unit(job: Simulation) -> str:
    first, *others = job.study.table.take(job.study.targets[0])
    if others:
        return "per standard deviation of one target column"
    name = first.name if isinstance(first.name, str) else f"column {first.name}"
    return f"for one level of {name} against the rest" if first.kind == "categorical" else f"per unit of {name}"


def _excess(rejections: int, simulations: int, options: Options) -> list[str]:
    from scipy.special import bdtrc

    if not rejections or bdtrc(rejections - 1, simulations, options.level) > _FALSE_ALARM:
        return []
    remedies = ", or else ".join(["the default family and statistic", *options.registry.advice("size")])
    return [
        f"The test rejected {rejections / simulations:.0%} of the simulated responses on which the target had no "
        f"effect, at level {options.level:g}. Trust neither its p-value nor its power on this table. Try {remedies}, "
        "and calibrate again."
    ]
