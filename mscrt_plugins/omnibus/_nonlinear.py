"""Alternatives in which the response is curved in the target, depends on products of columns, or varies in its spread.

The curves are bounded, so that a few outlying rows of the observed target cannot set it apart.
"""

from collections.abc import Callable, Iterator

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.scaling import standardized, strongest
from mscrt_plugins._fitting.score import score, squared_scores
from mscrt_plugins.omnibus import _bayes
from mscrt_plugins.omnibus._bayes import soften
from mscrt_plugins.omnibus._pilots import Candidates, Pilots

Alternative = Callable[[Candidates], dict[str, Floats]]
"""Gives some log Bayes factors (batch,) by name."""

# Waves up to this degree follow three and a half periods over a column's range.
DEGREES = 7
# The joint alternative's Cholesky factor costs the cube of its width. This admits 8 columns with all their products.
_JOINT_WIDTH = 84
# tanh(1.3 x) follows cos(π Φ(x)) to within 0.07.
_WAVE_SCALE = 1.3
# With amplitudes that fall as they do, one column's waves count as about this many dimensions.
_CURVE_DIMENSIONS = 3
# Amplitudes fall as 1 / degree, as those of Brownian motion do. The trend has alternatives of its own.
_AMPLITUDES = 1 / np.array([3, *range(2, DEGREES + 1)])
# Products get a quarter of the waves' prior variance. One of two softened features has a fifth of a wave's own.
_PRODUCT_SHARE = 0.25
_WAVE_OVER_PRODUCT = 5.0
# A bend is a square that levels off at this many standard deviations, beyond which lies one Gaussian row in twenty.
_BEND_REACH = 2.0
# So many given columns may modify the target's effect. More would cost time, and dilute the evidence.
_MODIFIERS = 24
_MODIFIERS_OF_UNITS = 6
# An effect may come so many steps late.
_DELAYS = (1, 2)


def nonlinear_alternatives(pilots: Pilots, fit: Fit) -> Iterator[Alternative]:
    encoding = pilots.encoding
    owners = encoding.owners
    columns = [encoding.columns[owner] for owner in owners]
    highest = np.array([{"continuous": DEGREES, "discrete": len(c.levels) - 1}.get(c.kind, 0) for c in columns])
    curved = np.flatnonzero(highest > 1)
    narrow = not pilots.wide and len(owners) <= _JOINT_WIDTH
    pairs = np.nonzero(owners[:, None] < owners if narrow else np.zeros((0, 0)))
    if len(curved) and narrow:
        curves = Curves.of(fit, curved, highest[curved], pairs)
        yield evolve(curves, centre=pilots.centre_of(curves.shapes))
    elif len(curved):
        yield Bends(fit, curved, pilots.centre_of(lambda features: _bend(features[:, curved])))
    if narrow:
        yield Interactions(fit, pairs, _modifiers(fit))
    if fit.spread is not None:
        bent = np.flatnonzero(encoding.continuous & narrow)
        yield Spread(
            fit.spread,
            None if fit.squares.whiten else fit,
            pilots.mean,
            bent,
            pilots.centre_of(lambda features: _bend(features[:, bent])),
        )
    if fit.rows.structure is not None and fit.rows.structure.time is not None and not fit.rows.constant:
        yield Delays(fit)


@frozen(eq=False)
class Curves:
    """Waves of degree 1, 2, ... in the features at `columns`, with prior `amplitudes` (c, degrees).

    The joint alternative takes the first `degrees` of each, and the products of the features in `pairs`.
    Here and below, `centre` is that of `Pilots.centre_of`.
    """

    fit: Fit
    columns: Ints
    amplitudes: Floats
    degrees: int
    pairs: tuple[Ints, ...]
    centre: Floats | float = 0.0

    @classmethod
    def of(cls, fit: Fit, columns: Ints, highest: Ints, pairs: tuple[Ints, ...]) -> "Curves":
        most = min(DEGREES, highest.max())
        amplitudes = _AMPLITUDES[:most] * (np.arange(most) < highest[:, None])
        if most * len(columns) + len(pairs[0]) > _JOINT_WIDTH:
            pairs = tuple(each[:0] for each in pairs)
        degrees = int(np.clip(_JOINT_WIDTH // len(columns), 2, most))
        return cls(fit, columns, amplitudes, degrees, pairs)

    def shapes(self, features: Floats) -> Floats:
        """Map (batch, w, n) to the waves, by degree, and then the products."""
        (batch, _, rows) = features.shape
        count = len(self.columns)
        (first, second) = self.pairs
        waves = self.amplitudes.size
        shapes = np.empty((batch, waves + len(first), rows))
        _fill_waves(shapes[:, :waves].reshape(batch, -1, count, rows), features[:, self.columns])
        soft = soften(features[:, : len(first) and None])
        np.multiply(soft[:, first], soft[:, second], out=shapes[:, waves:])
        return shapes

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        fit = self.fit
        first = self.pairs[0]
        (count, most) = self.amplitudes.shape
        shapes = self.shapes(candidates.features)
        waves = self.amplitudes.size
        if np.ndim(self.centre):
            shapes -= self.centre
        # Copies would share the variance that is too large, but draws of the scores do not.
        scores, variance = score(fit, fit.adjust(shapes, roughly=not np.ndim(self.centre)), flips=candidates.flips)
        own = np.arange(waves).reshape(most, count).T
        each = _factor(
            fit, self.amplitudes, _CURVE_DIMENSIONS, scores[:, own], variance[:, own[..., None], own[:, None]]
        )
        amplitudes = self.amplitudes.T[: self.degrees].ravel()
        of_product = _WAVE_OVER_PRODUCT * _PRODUCT_SHARE * np.square(amplitudes).sum() / max(len(first), 1)
        amplitudes = np.append(amplitudes, np.full(len(first), np.sqrt(of_product)))
        width = len(amplitudes)
        smooth = _factor(
            fit, amplitudes, int(np.count_nonzero(amplitudes)), scores[:, :width], variance[:, :width, :width]
        )
        return {"smooth": smooth, "one curve": _bayes.any_one(each)}


def _factor(fit: Fit, amplitudes: Floats, dimensions: int, scores: Floats, variance: Floats) -> Floats:
    variance = variance * amplitudes[..., None] * amplitudes[..., None, :]
    return _bayes.joint(fit, scores * amplitudes[..., None], variance, _bayes.prior_scale(fit, variance, dimensions))


def _fill_waves(waves: Floats, scores: Floats) -> None:
    """Chebyshev polynomials of a tanh, which are close to cos(k π Φ(x)) and far cheaper."""
    np.tanh(_WAVE_SCALE * scores, out=waves[:, 0])
    twice = 2 * waves[:, 0]
    for k in range(1, waves.shape[1]):
        np.multiply(twice, waves[:, k - 1], out=waves[:, k])
        waves[:, k] -= waves[:, k - 2] if k > 1 else 1


def _bend(features: Floats) -> Floats:
    return np.minimum(np.square(features), _BEND_REACH**2)


@frozen(eq=False)
class Bends:
    """A bend in any one of the features at `columns`: the one curve that a wide target's rows could show."""

    fit: Fit
    columns: Ints
    centre: Floats | float

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        bends = self.fit.adjust(_bend(candidates.features[:, self.columns]) - self.centre)
        return {"one curve": _bayes.single(self.fit, squared_scores(self.fit, bends, flips=candidates.flips))}


@frozen(eq=False)
class Interactions:
    """A feature's redrawn part times another feature in `pairs`, or times one of the `modifiers` (m, n)."""

    fit: Fit
    pairs: tuple[Ints, ...]
    modifiers: Floats

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        squares = {}
        if len(self.pairs[0]):
            paired = squared_scores(self.fit, candidates.redrawn, soften(candidates.features), flips=candidates.flips)
            squares["one product"] = paired[:, self.pairs[0], self.pairs[1]]
        if len(self.modifiers):
            squares["one modifier"] = squared_scores(
                self.fit, candidates.redrawn, self.modifiers, flips=candidates.flips
            )
        return {name: _bayes.single(self.fit, each) for name, each in squares.items()}


def _modifiers(fit: Fit) -> Floats:
    """(m, n): the time, if there is one, and the given columns that are most related to the response."""
    factors = fit.dictionary.factors
    structure = fit.rows.structure
    relation = np.square(fit.squares.outcome.T @ factors).sum(axis=0) + 1e-9
    modifiers = factors[:, strongest(relation, _MODIFIERS if fit.rows.units is None else _MODIFIERS_OF_UNITS)]
    if structure is not None and structure.time is not None:
        modifiers = np.column_stack([modifiers, standardized(structure.time)])
    soft = soften(modifiers.T)
    return soft - soft.mean(axis=1, keepdims=True)


@frozen(eq=False)
class Spread:
    """The size of the response's error, whose `fit` this is, follows one feature, or a bend in one at `curved`.

    The fit `of_mean` has what the target follows, and so adjusts the features first where its rows are not whitened.
    """

    fit: Fit
    of_mean: Fit | None
    mean: Floats
    curved: Ints
    centre: Floats | float

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        features = candidates.features
        shapes = np.concatenate([features - self.mean, _bend(features[:, self.curved]) - self.centre], axis=1)
        if self.of_mean is not None:
            shapes = self.of_mean.adjust(shapes) / self.of_mean.squares.roots[:, 0]
        found = squared_scores(self.fit, self.fit.adjust(shapes), flips=candidates.flips)
        linear, curved = np.hsplit(found, [len(self.mean)])
        squares = {"spread": linear} | ({"spread, curved": curved} if curved.size else {})
        return {name: _bayes.single(self.fit, each) for name, each in squares.items()}


@frozen(eq=False)
class Delays:
    """In a series, an effect that comes a few steps late."""

    fit: Fit

    def __call__(self, candidates: Candidates) -> dict[str, Floats]:
        earlier = np.concatenate([np.roll(candidates.redrawn, delay, axis=-1) for delay in _DELAYS], axis=1)
        return {"delayed": _bayes.single(self.fit, squared_scores(self.fit, earlier, flips=candidates.flips))}
