"""The copies of a target in start-stop rows.

How many rows a subject has, and what the later ones hold, depends on the response. So a target that is constant within
subjects is modelled on their first rows alone. One that changes with time is modelled as if the rows were independent,
and the statistic's variance by subject makes up for that.
"""

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.family import Family, LocalUpdate
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.response import Response
from mscrt_core._contract.structure import Structure
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import FamilyLike, choose_family, is_auto
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

ENOUGH_EVENTS = "; there are enough events for a sandwich variance by subject"


def family_for(
    wanted: FamilyLike, covariates: Covariates, response: Response | None, registry: Registry
) -> tuple[Chosen[Family], str | None]:
    """`choose_family`, for the subjects of a `response` that has such. A family that is named gets all rows."""
    if response is None or response.subjects is None or response.start is None or not is_auto(wanted):
        return choose_family(wanted, covariates, registry)
    units = Structure(np.unique(response.subjects, return_inverse=True)[1])
    if units.varies_within(covariates.target).any():
        return choose_family(wanted, covariates, registry)
    first = np.lexsort((response.start, units.clusters))[units.starts]
    baseline = Covariates(
        evolve(covariates.layout, rows=len(first)),
        covariates.target[first],
        covariates.given._take_rows(first),
        _AtBaseline(covariates, first),
    )
    family, why = choose_family(wanted, baseline, registry)
    return evolve(family, plugin=_BySubject(family, baseline, units)), f"{why}, in each subject's first row"


@frozen(eq=False)
class _AtBaseline:
    covariates: Covariates
    first: Ints

    def terms(self) -> Floats:
        return self.covariates.followed_terms()[self.first]

    def columns(self) -> Ints:
        return self.covariates.followed_columns()


@frozen(eq=False)
class _BySubject:
    family: Chosen[Family]
    baseline: Covariates
    units: Structure

    def updates(self, covariates: Covariates) -> list["_Repeated"]:
        found = []
        for update in self.family.plugin.updates(self.baseline):
            own = capabilities.traits(self.family, update)
            found.append(_Repeated(update, self.units, own.columns, own.independent, own.assumption, own.stuck))
        return found


@frozen(eq=False)
class _Repeated:
    """An `update` of one row for each subject, whose values all the subject's rows then take."""

    update: LocalUpdate
    units: Structure
    columns: tuple[int, ...]
    independent: bool
    assumption: str
    stuck: str

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.update.sufficient_statistic(state[:, self.units.starts])

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return self.update.redraw(state[:, self.units.starts], rng)[:, self.units.clusters]
