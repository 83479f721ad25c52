"""The user's test, run on the real columns and on simulated responses."""

import itertools

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Response, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.engine import Chosen, Options, Study, Target, Workers, impute, run_test
from mscrt_core.hookspecs import ResponseModel, Simulator
from mscrt_plugins.effects._target import split

# Streams of random numbers, numbered clear of those of a test.
_FIT, _RESPONSE, _EFFECTS = range(110, 113)
# A t-test has 30% power at 1.5 standard errors, and 80% at 2.8. Steps are longer while the power is low.
_FIRST_EFFECT = 1.5
_STEP = 1.4
_LONG_STEP = 2.0
_LOW_POWER = 0.2
_HALF = 0.5
_AMPLE_POWER = 0.9
_MOST_EFFECTS = 9
# Each effect gets this share of the null's simulations, so that the usual four or five cost less than the null.
_EFFECT_SHARE = 0.15
_FEWEST_PLANTED = 10
_PILOTS = 4

PowerPoint = tuple[float, int, int]
"""An effect, how many simulations found it, and how many were run."""


@frozen(eq=False)
class Simulation:
    """`signals` (n, m) are the centred columns, or levels, in which an effect is planted in turn."""

    study: Study
    options: Options
    model: Chosen[ResponseModel]
    simulator: Simulator
    signals: Floats
    units: Floats

    @classmethod
    def of(cls, study: Study, options: Options, model: Chosen[ResponseModel]) -> "Simulation":
        target, given, response = split(study, study.targets[0])
        with model.running():
            simulator = model.plugin.simulator(given, response, options.stream(_FIT), target, study.structure)
        values = one_hot(target.values, target.columns)
        spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
        units = spread if len(target) > 1 else np.ones(len(spread))
        return cls(study, options, model, simulator, (values - values.mean(axis=0)) / units, units)

    def pvalues(self, run: tuple[int, float, int]) -> tuple[float, float]:
        """The plain and the randomized p-value of one simulation: its number, its effect, and the signal's place."""
        number, effect, place = run
        options = self.options.part(number)
        with self.model.running():
            response = self.simulator.draw(effect * self.signals[:, place], options.stream(_RESPONSE))
        fine = isinstance(response, Response) and response.kind == self.study.response_kind
        if not fine or response.values.shape != (self.study.labelled,) or not np.isfinite(response.values).all():
            raise self.model.fault("has a simulator that must draw a Response of the real one's kind and length.")
        if not np.ptp(response.matrix):
            # A rare event may not occur at all, and then nothing could be rejected.
            return 1.0, 1 - options.stream(_RESPONSE, 1).random()
        # The first completed table stands for the truth, and the test must find its gaps anew.
        study = impute(evolve(self.study, response=response), options)
        test = run_test(study, study.targets[0], options, check_below=0.0).result
        return test.pvalue, test.randomized_pvalue

    def standard_error(self, target: Target) -> float:
        """σ / √Σ_i var(x̃_i), for an effect in the signal that the copies move most; infinite if they move none."""
        pilots = one_hot(target.draw(_PILOTS, self.options.stream(_EFFECTS)), target.covariates.layout.target)
        information = np.max(pilots.var(axis=0, ddof=1).sum(axis=0) / self.units**2)
        return float(self.simulator.noise / np.sqrt(information)) if information else np.inf


def simulate(job: Simulation, error: float, simulations: int, workers: Workers) -> tuple[Floats, list[PowerPoint]]:
    """Return the p-values (simulations, 2) under the null, and the power at some effects.

    Effects start from the standard `error`, grow until they are nearly always found, and shrink until half are missed.
    """
    planted = max(_FEWEST_PLANTED, round(_EFFECT_SHARE * simulations))
    order = job.options.stream(_EFFECTS, 1).permutation(job.signals.shape[1])
    numbers = itertools.count(1)

    def run(effect: float, count: int) -> Floats:
        runs = [(number, effect, int(order[number % len(order)])) for number in itertools.islice(numbers, count)]
        return np.array(workers.map(Simulation.pvalues, job, runs))

    workers.expect(simulations + _MOST_EFFECTS * planted, "tests")
    null = run(0.0, simulations)
    effect = _FIRST_EFFECT * error
    curve: list[PowerPoint] = []
    while np.isfinite(effect) and len(curve) < _MOST_EFFECTS:
        found = int((run(effect, planted)[:, 0] <= job.options.level).sum())
        curve.append((effect, found, planted))
        if found >= _AMPLE_POWER * planted:
            break
        effect *= _LONG_STEP if found < _LOW_POWER * planted else _STEP
    # Rows that are compared within clusters or along a series may show far smaller effects than their spread suggests.
    while curve and len(curve) < _MOST_EFFECTS and curve[0][1] > _HALF * planted:
        effect = curve[0][0] / (_LONG_STEP if curve[0][1] >= _AMPLE_POWER * planted else _STEP)
        curve.insert(0, (effect, int((run(effect, planted)[:, 0] <= job.options.level).sum()), planted))
    return null, curve


def detectable_effect(curve: list[PowerPoint], power: float) -> float:
    """Solves Φ⁻¹(power) = a + b · effect, fitted to the nearest effects. Infinite if none reached `power`."""
    from scipy.special import ndtri

    effects, found, runs = np.array(curve, dtype=float).reshape(-1, 3).T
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
