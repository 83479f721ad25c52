"""The user's test, run on the real columns and on simulated responses."""

import numpy as np
from attrs import evolve, frozen

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import one_hot
from mscrt_core._contract.model import ResponseModel, Simulator
from mscrt_core._contract.response import Response
from mscrt_core._data.study import Study
from mscrt_core._engine.chain import Chain
from mscrt_core._engine.explaining import split
from mscrt_core._engine.parallel import Cancellation, progress_bar, run_each
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.trial import run_test, shared_fits
from mscrt_core._registry.chosen import Chosen

# Streams of random numbers, numbered clear of those of a test.
_FIT, _RESPONSE, _LADDER = range(110, 113)
# A t-test has 30% power at 1.5 standard errors, and 80% at 2.8. Steps are longer while the power is low.
_FIRST_EFFECT, _STEP, _LONG_STEP, _LOW_POWER = 1.5, 1.4, 2.0, 0.2
_AMPLE_POWER, _MOST_EFFECTS = 0.9, 9
# Each effect gets this share of the null's simulations, so that the usual four or five cost less than the null.
_EFFECT_SHARE, _FEWEST_PLANTED = 0.15, 10
_PILOTS = 4


@frozen(eq=False)
class Simulation:
    """`signals` (n, m) are the centred columns, or levels, in which an effect is planted in turn."""

    study: Study
    settings: Settings
    model: Chosen[ResponseModel]
    simulator: Simulator
    signals: Floats
    units: Floats
    cancellation: Cancellation

    @classmethod
    def of(cls, study: Study, settings: Settings, model: Chosen[ResponseModel]) -> "Simulation":
        target, given, response = split(study, study.targets[0])
        with model.running():
            simulator = model.plugin.simulator(given, response, settings.stream(_FIT))
        values = one_hot(target.values, target.columns)
        spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
        units = spread if len(target) > 1 else np.ones(len(spread))
        return cls(study, settings, model, simulator, (values - values.mean(axis=0)) / units, units, Cancellation())

    def pvalues(self, run: tuple[int, float, int]) -> tuple[float, float]:
        """The plain and the randomized p-value of one simulation: its number, its effect, and the signal's place."""
        number, effect, place = run
        settings = evolve(self.settings, group=number)
        with self.model.running():
            response = self.simulator.draw(effect * self.signals[:, place], settings.stream(_RESPONSE))
        fine = isinstance(response, Response) and response.kind == self.study.response_kind
        if not fine or response.values.shape != (self.study.labelled,) or not np.isfinite(response.values).all():
            raise self.model.fault("has a simulator that must draw a Response of the real one's kind and length.")
        if not np.ptp(response.matrix):
            # A rare event may not occur at all, and then nothing could be rejected.
            return 1.0, 1 - settings.stream(_RESPONSE, 1).random()
        study = evolve(self.study, response=response)
        test, _ = run_test(
            study, study.targets[0], settings, shared_fits(study, settings),
            cancellation=self.cancellation, check_below=0.0,
        )  # fmt: skip
        return test.pvalue, test.randomized_pvalue

    def standard_error(self, chain: Chain) -> float:
        """Roughly that of an effect in the signal that the copies move most; infinite if they move none."""
        target = self.study.table.take(self.study.targets[0])
        pilots = one_hot(chain.draw(_PILOTS, self.settings.stream(_LADDER))[:, : self.study.labelled], target.columns)
        information = np.max(pilots.var(axis=0, ddof=1).sum(axis=0) / self.units**2)
        return float(self.simulator.noise / np.sqrt(information)) if information else np.inf


def simulate(
    job: Simulation, error: float, level: float, simulations: int, n_jobs: int | None, progress: bool | None
) -> tuple[Floats, list[tuple[float, int, int]]]:
    """Return the p-values (simulations, 2) under the null, and each effect with its rejections and its runs.

    Effects start from the standard `error` and grow until they are nearly always found.
    """
    planted = max(_FEWEST_PLANTED, round(_EFFECT_SHARE * simulations))
    order = job.settings.stream(_LADDER, 1).permutation(job.signals.shape[1])
    done: list[tuple[float, float]] = []

    def run(effect: float, count: int) -> Floats:
        numbers = range(len(done) + 1, len(done) + count + 1)
        runs = [(number, effect, int(order[number % len(order)])) for number in numbers]
        run_each(Simulation.pvalues, job, runs, receive, n_jobs)
        return np.array(done[-count:])

    def receive(pvalues: tuple[float, float]) -> bool:
        done.append(pvalues)
        advance(1)
        return True

    ladder: list[tuple[float, int, int]] = []
    try:
        with progress_bar(simulations + _MOST_EFFECTS * planted, "tests", progress) as advance:
            null, effect = run(0.0, simulations), _FIRST_EFFECT * error
            while np.isfinite(effect) and len(ladder) < _MOST_EFFECTS:
                found = int((run(effect, planted)[:, 0] <= level).sum())
                ladder.append((effect, found, planted))
                if found >= _AMPLE_POWER * planted:
                    break
                effect *= _LONG_STEP if found < _LOW_POWER * planted else _STEP
    finally:
        job.cancellation.requested = True
    return null, ladder


def detectable_effect(ladder: list[tuple[float, int, int]], power: float) -> float:
    """Where a probit line through the nearest effects reaches `power`; infinite if no effect did."""
    from scipy.special import ndtri

    effects, found, runs = np.array(ladder, dtype=float).reshape(-1, 3).T
    if not (reached := np.flatnonzero(found >= power * runs)).size:
        return np.inf
    first = reached[0]
    near = slice(max(first - 2, 0), first + 2)
    rates = (found[near] + 0.5) / (runs[near] + 1)
    if len(rates) == 1:
        return float(effects[first])
    probits = ndtri(rates)
    weights = np.exp(-(probits**2) / 2) / np.sqrt(rates * (1 - rates))
    slope, intercept = np.polyfit(effects[near] / effects[first], probits, 1, w=weights)
    crossing = effects[first] * (ndtri(power) - intercept) / slope if slope > 0 else effects[first]
    return float(np.clip(crossing, effects[near][0], effects[near][-1]))
