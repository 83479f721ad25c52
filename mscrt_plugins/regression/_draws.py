"""The laws that simulated responses are drawn from.

Each turns a uniform number for every row into a response, so rows that depend on each other need only uniforms that do:
a Gaussian copula. Each keeps the real number of events, on which the power rests, whatever effect is planted.
"""

from typing import Protocol

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.likelihoods import LINK_REACH


class Law(Protocol):
    def __call__(self, shift: Floats, uniforms: Floats, rng: Generator) -> Response:
        """Both are (n,). The larger a row's uniform, the larger its response or its hazard."""


@frozen(eq=False)
class Numbers:
    """y = mean + shift + spread e, where e are the real `errors`, ascending, in the order of the uniforms."""

    mean: Floats
    spread: Floats
    errors: Floats

    def __call__(self, shift: Floats, uniforms: Floats, rng: Generator) -> Response:
        return Response(self.mean + shift + self.spread * self.errors[uniforms.argsort().argsort()])


@frozen(eq=False)
class Grades:
    """The `real` outcomes of each of the `sets`, dealt in the order of link + shift + a logistic error.

    That is the logistic or the proportional odds model, with thresholds that keep each outcome's count.
    """

    real: Response
    link: Floats
    sets: Ints

    def __call__(self, shift: Floats, uniforms: Floats, rng: Generator) -> Response:
        latent = self.link + shift + np.log(uniforms) - np.log1p(-uniforms)
        values = np.empty(len(latent))
        values[np.lexsort((latent, self.sets))] = self.real.values[np.lexsort((self.real.values, self.sets))]
        return evolve(self.real, values=values)


@frozen(eq=False)
class Counts:
    """The `real` total, shared out in proportion to mean exp(shift) times a gamma frailty of variance `dispersion`."""

    real: Response
    mean: Floats
    dispersion: float

    def __call__(self, shift: Floats, uniforms: Floats, rng: Generator) -> Response:
        from scipy.special import gammaincinv

        rates = self.mean * np.exp(shift.clip(-LINK_REACH, LINK_REACH))
        if self.dispersion:
            rates = rates * gammaincinv(1 / self.dispersion, uniforms).clip(np.exp(-LINK_REACH))
        counts = rng.multinomial(round(self.real.values.sum()), rates / rates.sum())
        return evolve(self.real, values=counts.astype(float))


@frozen(eq=False)
class Hazard:
    """A Cox model: its `link` (n,), and its `cumulative` baseline hazard (1 + m,), before and at m distinct times."""

    link: Floats
    cumulative: Floats

    def waits(self, shift: Floats | float, uniforms: Floats) -> Floats:
        """(n,): the baseline hazard that each row outlasts."""
        return -np.log(uniforms) * np.exp(-np.clip(self.link + shift, -LINK_REACH, LINK_REACH))

    def ends(self, waits: Floats, entry: Ints) -> Ints:
        """The position among the times at which each wait is over, from that of its `entry` on. m if it never is."""
        return np.maximum(np.searchsorted(self.cumulative[1:], self.cumulative[entry] + waits), entry)


@frozen(eq=False)
class Times:
    """Events and censoring each follow a Cox model, on the `distinct` times that were recorded.

    Every row keeps its start. The events' baseline hazard is scaled to give as many as the `real` response has.
    """

    real: Response
    distinct: Floats
    failing: Hazard
    leaving: Hazard

    def __call__(self, shift: Floats, uniforms: Floats, rng: Generator) -> Response:
        rows = len(uniforms)
        start = self.real.start
        entry = np.zeros(rows, dtype=np.intp) if start is None else np.searchsorted(self.distinct, start, side="right")
        last = self.leaving.ends(self.leaving.waits(0.0, 1 - rng.random(rows)), entry).clip(max=len(self.distinct) - 1)
        waits = self.failing.waits(shift, uniforms)
        # A row has its event if the hazard is scaled by more than the inverse of its reach.
        reach = (self.failing.cumulative[last + 1] - self.failing.cumulative[entry]) / waits
        wanted = min(int(np.sum(self.real.event == 1)), int(np.count_nonzero(reach)))
        least = np.sort(reach)[-wanted] if wanted else np.inf
        times = self.distinct[np.minimum(self.failing.ends(least * waits, entry), last)]
        return evolve(self.real, values=times, event=(reach >= least).astype(float))
