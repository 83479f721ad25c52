"""A trial of the test on the user's own table."""

import math
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core._api.one_target import as_ratios, load_one_target, refuse_dependent_rows
from mscrt_core._contract.errors import InputError
from mscrt_core._data.checks import RandomLike, job_count, proportion, seed_from, whole_number
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.calibrating import Simulation, detectable_effect, simulate
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.trial import run_test, shared_fits
from mscrt_core._registry.choice import FamilyLike, StatisticLike, is_auto
from mscrt_core._registry.models import choose_model
from mscrt_core._registry.registry import Registry
from mscrt_core._results.calibration import WANTED_POWER, Calibration, rate_interval

# With copies="auto", a test rejects when fewer than so many copies reach its score: 99 copies at level 0.05.
_TAIL_COPIES, _FEWEST_COPIES = 5, 99
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 10, 1_000_000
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
) -> Calibration:
    """Measure how often the test errs on your own columns, and how large an effect it can find there.

    The columns stay as they are. Responses are simulated from a fit of `y` on the given columns, first with no
    effect of the target and then with planted ones. `X`, `y` and the other options are as in `crt`. The response
    is continuous, binary, a count or a censored time. `n_jobs` runs simulations in parallel.

    Args:
        level: a test rejects when its p-value is at most this.
        simulations: the number of responses with no effect. Each planted effect gets 15% as many, and at least 10.
        clusters: must be None, as the rows must be independent.
        time: must be None, likewise.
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
    refuse_dependent_rows("calibrate", clusters=clusters, time=time)
    level, n_jobs = proportion("level", level), job_count(n_jobs)
    simulations = whole_number("simulations", simulations, _MOST_SIMULATIONS, _FEWEST_SIMULATIONS)
    copies = max(_FEWEST_COPIES, math.ceil(_TAIL_COPIES / level) - 1) if is_auto(copies) else copies
    settings = Settings(seed_from(rng), family, statistic, copies, sweeps, early_stop, registry)
    if not (tail := math.floor(level * (settings.copies + 1) + 1e-9)):
        raise InputError(f"With {settings.copies:,} copies, no p-value can reach level {level:g}. Use copies='auto'.")
    settings = evolve(settings, early_stop=settings.early_stop or tail)
    model = choose_model("calibrate", settings.registry)
    with single_threaded_blas:
        study = load_one_target(
            "calibrate", X, y, target, graph, settings,
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled, missing=missing,
            missing_codes=missing_codes,
        )  # fmt: skip
        # The real test names the method and finds frozen columns. Its p-value is not used.
        test, trial = run_test(study, study.targets[0], settings, shared_fits(study, settings), check_below=0.0)
        job = Simulation.of(study, settings, model)
        error = job.standard_error(trial.chain) if test.mobility else np.inf
        null, ladder = simulate(job, error, level, simulations, n_jobs, progress)
    rejections = int((null[:, 0] <= level).sum())
    rungs = [(0.0, rejections, simulations), *ladder]
    power = pd.DataFrame(
        [(effect, found / runs, *rate_interval(found, runs), runs) for effect, found, runs in rungs],
        columns=["effect", "power", "lower", "upper", "simulations"],
    )
    excess = _excess(rejections, simulations, level)
    detectable = math.nan if excess else detectable_effect(ladder, WANTED_POWER)
    if study.response_kind != "continuous":
        power["effect"], detectable = as_ratios(power["effect"].to_numpy(), test.target[0]), math.exp(detectable)
    return Calibration(
        power=power,
        detectable=detectable,
        unit=_unit(job),
        pvalues=null[:, 1],
        level=level,
        model=job.simulator.description,
        warnings=(*study.warnings, *test.warnings, *excess),
        notes=(*study.notes, *test.notes),
        hypothesis=test.hypothesis,
        response_kind=str(test.response_kind),
        family=test.family,
        statistic_name=test.statistic_name,
        validity=test.validity,
        copies=settings.copies,
        rows=test.rows,
        seed=settings.seed,
    )


def _unit(job: Simulation) -> str:
    first, *others = job.study.table.take(job.study.targets[0])
    if others:
        return "per standard deviation of one target column"
    name = first.name if isinstance(first.name, str) else f"column {first.name}"
    return f"for one level of {name} against the rest" if first.kind == "categorical" else f"per unit of {name}"


def _excess(rejections: int, simulations: int, level: float) -> list[str]:
    from scipy.special import bdtrc

    if not rejections or bdtrc(rejections - 1, simulations, level) > _FALSE_ALARM:
        return []
    return [
        f"The test rejected {rejections / simulations:.0%} of the responses on which the target had no effect, at "
        f"level {level:g}. Trust neither its p-value nor its power on this table. Try the default family and "
        "statistic, statistic='omnibus-strict' or the family 'residual' with scheme='flip', and calibrate again."
    ]
