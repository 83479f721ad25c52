"""A gallery of families that are each wrong in one way, and of unusual ones that are right.

Each correct family fails with a chance of at most 1 in 1,000.
"""

import re

import numpy as np
import pandas as pd
import pytest

from mscrt_core import InputError, family
from mscrt_core.arrays import unit_length
from mscrt_core.hookspecs import Summaries
from mscrt_core.testing import check_family, parametrize_with_checks
from tests.core.testing.families import Permute, Rotate, Update

GALLERY = []


def wrong(message, **claims):
    def exhibit(family):
        # The checks of the law draw hundreds of tables, so the quick tests take only the first that needs them.
        lengthy = len(GALLERY) > 0 and re.search("size_holds|reversible|uniform|summaries_have", message)
        name, marks = "-".join([family.__name__, *claims]), [pytest.mark.slow] * bool(lengthy)
        GALLERY.append(pytest.param(family(**claims), message, id=name, marks=marks))
        return family

    return exhibit


@wrong("size_holds.*condition on all of layout.neighbours")
class IgnoresTheGiven(Rotate):
    """Its first two columns are joined only to each other, so it is right as long as both are the target."""

    def neighbours(self, covariates, position):
        return covariates.layout.neighbours[position].target, np.empty((covariates.layout.rows, 0))

    def simulate(self, rows, rng):
        table, _ = super().simulate(rows, rng)
        return table.assign(c=rng.standard_normal(rows)), [("a", "b"), ("c", None)]


@wrong("size_holds.*covariance with '[cd]'.*positions in covariates.given")
class TakesTheFirstGiven(Rotate):
    """Right for the first two columns, whose given neighbour happens to come first."""

    def neighbours(self, covariates, position):
        near = covariates.layout.neighbours[position]
        return near.target, covariates.given.values[:, : len(near.given)]

    def simulate(self, rows, rng):
        values = rng.standard_normal((rows, 2, 2)).cumsum(axis=2).reshape(rows, 4)
        return pd.DataFrame(values, columns=list("abcd")), [("a", "b"), ("c", "d")]


@wrong("size_holds.*no graph")
class NoGraphMeansNoEdges(Rotate):
    def neighbours(self, covariates, position):
        moving, fixed = super().neighbours(covariates, position)
        return (moving, fixed) if covariates.layout.has_graph else (moving, fixed[:, :0])


@wrong("size_holds.*130 rows")
class CutsCornersOnLongTables(Rotate):
    def neighbours(self, covariates, position):
        moving, fixed = super().neighbours(covariates, position)
        return moving, fixed if len(fixed) < 100 else np.sign(fixed)


@wrong("updates_are_reversible.*neighbours in the target")
class IgnoresTheRestOfTheTarget(Rotate):
    def neighbours(self, covariates, position):
        moving, fixed = super().neighbours(covariates, position)
        return moving[:0], fixed


@wrong("same_from_a_copy.*neighbours in the target")
class ReadsNeighboursFromTheData(Rotate):
    """The other target columns move too, and must be read from the state."""

    def neighbours(self, covariates, position):
        moving, fixed = super().neighbours(covariates, position)
        return moving[:0], np.hstack([covariates.target[:, moving], fixed])


@wrong("(updates_are_reversible|ranks_are_uniform).*sufficient")
class UniformNoise(Rotate):
    def noise(self, rows, rng):
        return rng.uniform(-1, 1, rows)


@wrong("updates_are_reversible.*Metropolis")
class TurnsOneWay(Permute):
    """Keeps the law of the data, but has no way back."""

    def unsupported(self, layout):
        return "it takes no given columns" if layout.given else None

    def move(self, x, near, rng):
        return np.roll(x, rng.integers(1, 4))

    def simulate(self, rows, rng):
        return pd.DataFrame(rng.normal(size=(rows, 2))), [(0, None), (1, None)]


class FittedDraw(Update):
    def __init__(self, family, covariates, position):
        super().__init__(family, covariates, position)
        [(x, near)] = self.parts(covariates.target[None])
        self.slopes = family.slopes * np.linalg.lstsq(near - near.mean(axis=0), x)[0]
        left = x - near @ self.slopes
        self.intercept, self.spread = left.mean(), family.spread * left.std()

    def redraw(self, state, rng):
        means = np.array([self.intercept + near @ self.slopes for _, near in self.parts(state)])
        return rng.normal(means, self.spread)[:, :, None]


class PlugIn(Rotate):
    """Draws from the regression that was fitted to the same rows, so the data sit at the centre of their copies."""

    update, slopes, spread = FittedDraw, 1.0, 1.0

    def kept(self, x, near):
        return []


wrong("ranks_are_uniform.*must have exact = False")(PlugIn)
wrong("optional_members_are_sound.*'exakt'.*Rename it to 'exact'", exakt=False)(PlugIn)
wrong("optional_members_are_sound.*exact is 'no'.*True or False", exact="no")(PlugIn)
wrong("model_free_is_true.*Drop one of the claims", exact=False, model_free=True)(PlugIn)
wrong("model_free_is_true.*agree on every other column", model_free=True)(Rotate)
wrong("model_free_is_true.*agree on every other column.*a graph", model_free=True)(Permute)


@wrong("size_holds.*at most 15%.*dependence on its given neighbours", exact=False)
class ShrinksItsSlopes(PlugIn):
    slopes = 0.8


@wrong("ranks_are_uniform.*err only towards large p-values", exact=False)
class TooLittleNoise(PlugIn):
    spread = 0.7


@wrong("sufficient_statistic_is_kept.*keep it")
class ForgetsTheLength(PlugIn):
    kept = Rotate.kept


@wrong("sufficient_statistic_is_kept.*'c' that are not codes.*from 0 to 1")
class RotatesCodes(Rotate):
    def simulate(self, rows, rng):
        table, graph = super().simulate(rows, rng)
        return table.assign(c=rng.choice(["yes", "no"], rows)), graph


@wrong("seeds_repeat.*rng passed")
class OwnRandomNumbers(Rotate):
    def noise(self, rows, rng):
        return np.random.default_rng().standard_normal(rows)


@wrong(r"the target 'a', 60 rows.*return a reason from unsupported")
class AlwaysTwoColumns(Rotate):
    def updates(self, covariates):
        return [Update(self, covariates, j) for j in (0, 1)]


@wrong(r"31 rows.*return a reason from unsupported")
class NeedsEvenRows(Rotate):
    def noise(self, rows, rng):
        return rng.standard_normal((rows // 2, 2)).ravel()


@wrong("copies_move.*Give each column an update")
class MovesOneColumn(Rotate):
    def updates(self, covariates):
        return super().updates(covariates)[:1]


@wrong("copies_move.*separate random numbers")
class OneDrawForTheBatch(Rotate):
    class update(Update):
        def redraw(self, state, rng):
            seed = rng.integers(2**63)
            return np.concatenate([Update.redraw(self, each[None], np.random.default_rng(seed)) for each in state])


@wrong("other_columns_are_untouched.*return a new array")
class WritesIntoTheState(Rotate):
    def move(self, x, near, rng):
        x[:] = super().move(x, near, rng)
        return x


@wrong("other_columns_are_untouched.*other columns than its own")
class ReturnsTheWholeTarget(Rotate):
    class update(Update):
        def redraw(self, state, rng):
            return state.copy()


class Fuses(Rotate):
    order = 1

    def fuse(self, steps):
        def walk(state, rng):
            for update in steps[:: self.order]:
                state[:, :, update.columns] = update.redraw(state, rng)

        return walk


@wrong("fused_steps_equal_single_ones.*same order")
class FusesBackwards(Fuses):
    order = -1


@wrong("optional_members_are_sound.*diagnose returned.*a list of warnings")
class WarnsWithText(Rotate):
    def diagnose(self, covariates, updates):
        return "The tails are heavy."


@wrong("refuses its own simulated data: it needs counts. Mend simulate")
class RefusesEverything(Rotate):
    def updates(self, covariates):
        raise InputError("it needs counts.")


@wrong(r"'HasNoSimulator'.*no simulate\(rows, rng\). Add one")
class HasNoSimulator(Rotate):
    simulate = None


@wrong("ranks_are_uniform.*with the structure 'clusters'", structures=("clusters",))
@wrong("ranks_are_uniform.*with the structure 'time'", structures=("time",))
class OnlyClaimsAStructure(Rotate):
    """Treats dependent rows as independent."""

    def __init__(self, structures):
        super().__init__()
        self.structures = structures

    def simulate_dependent(self, structure, rng):
        return family("serial").simulate_dependent(structure, rng)[0][["a", "b", "c"]], None


class Summarizing(Update):
    """Its short path is the long one, but for the family's `stretch` and `tail`."""

    def __init__(self, family, covariates, position):
        super().__init__(family, covariates, position)
        self.state = covariates.target

    def draw_summaries(self, count, rng):
        copies = self.redraw(np.repeat(self.state[None], count, axis=0), rng)
        return lambda directions: Summaries.of(copies, self.stretch * directions)

    def projection_tail(self, direction, value):
        return self.tail


@wrong("summaries_have.*another law", stretch=1.5, tail=None)
@wrong("summaries_have.*projection_tail that gives 0.0001", tail=1e-4, stretch=1)
class ShortPathErrs(Rotate):
    update = Summarizing

    def __init__(self, **claims):
        super().__init__(independent=True, **claims)

    def unsupported(self, layout):
        return "it takes one column" if len(layout.target) > 1 else None


@wrong("same_from_a_copy.*by the observed target.*shuffled columns", most=3)
@wrong("same_from_a_copy.*by the observed target.*shuffled columns", most=25, beyond=50)
class PicksItsNeighbours(Rotate):
    """Of many given neighbours it keeps those most correlated with the target. Its own tables have too few for that."""

    def neighbours(self, covariates, position):
        moving, fixed = super().neighbours(covariates, position)
        if fixed.shape[1] > self.claims.get("beyond", 0):
            correlations = unit_length(covariates.target[:, position]) @ unit_length(fixed)
            fixed = fixed[:, np.argsort(-np.abs(correlations))[: self.claims["most"]]]
        return moving, fixed


class Returning(Update):
    def redraw(self, state, rng):
        drawn = super().redraw(state, rng)
        kept = vars(self).setdefault(f"buffer {drawn.shape}", np.empty_like(drawn))
        kept[:] = drawn
        return kept


@wrong("threads_do_not_interfere.*anew in each call")
class ReturnsItsBuffer(Rotate):
    update = Returning


@wrong("threads_do_not_interfere.*anew in each call")
class DrawsIntoABuffer(Rotate):
    def noise(self, rows, rng):
        return rng.standard_normal(out=vars(self).setdefault(f"buffer {rows}", np.empty(rows))).copy()


@wrong("simulate_dependent")
class CannotShowItsClaim(Rotate):
    structures = ("clusters",)


@pytest.mark.parametrize(("family", "message"), GALLERY)
def test_a_wrong_family_is_told_what_to_mend(family, message):
    with pytest.raises(AssertionError, match=message):
        check_family(family)


class ModelsOnlyTheFirstTwo(Rotate):
    """Its other columns are far from Gaussian, and its graph leaves out the edge between them."""

    def simulate(self, rows, rng):
        c = rng.exponential(size=rows)
        a = c + rng.standard_normal(rows)
        table = pd.DataFrame({"a": a, "b": a + rng.standard_normal(rows), "c": c, "d": 1.0 * (c > 1)})
        return table, [("a", "b"), ("a", "c"), ("d", None)]


class Choosy(Permute):
    """Would be wrong wherever it refuses, and is frozen without a graph."""

    def unsupported(self, layout):
        return "it takes one column at a time" if len(layout.target) > 1 else None

    def neighbours(self, covariates, position):
        if covariates.layout.rows > 100:
            raise InputError("It takes at most 100 rows.")
        moving, fixed = super().neighbours(covariates, position)
        return moving[:0], fixed if covariates.layout.has_graph else np.arange(len(fixed))[:, None]


class FreeWithoutAGraph(Permute):
    def updates(self, covariates):
        return Permute(model_free=not covariates.layout.has_graph).updates(covariates)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [ModelsOnlyTheFirstTwo(), Choosy(), FreeWithoutAGraph(), PlugIn(exact=False)],
    ids=lambda f: type(f).__name__,
)
def test_an_unusual_family_that_is_right_passes(family):
    check_family(family)


@parametrize_with_checks(families=[Fuses()])
@pytest.mark.slow
def test_the_unspoiled_family_passes(check):
    check()
