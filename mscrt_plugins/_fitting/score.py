"""The efficient score of some features of the target in the response's fit, and its one variance rule.

With the features a net of the fit's terms, and its residual e, the score is U = Σ a e. Its modelled variance is
I = Σ a aᵀ, and its sandwich variance S = Σ u uᵀ, where u is the sum of a e in one independent unit (Shah and Peters
2020; Liang and Zeger 1986). S is right however the noise varies, but is itself noisy where few units carry the score.
So with c = (Σ v)² / Σ v² effective units, v being each one's part in I, the variance of one feature is

    V = I (S / I)^(c / (c + 5)).

Under sampling weights, each term of I is multiplied by `Fit.noise`. Features have the shape (..., m, n), and have been
through `Fit.adjust`.
"""

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.flips import Flips
from mscrt_plugins._fitting.likelihoods import Cox

MODEL_UNITS = 5.0
"""The modelled variance counts as so many units beside the sandwich."""
# Rows that the fit passes through by chance cannot make a score more precise than this.
_LEAST_RATIO = 0.1
_UNITS_PER_FEATURE = 4
_TINY = 1e-30


def score(
    fit: Fit, features: Floats, model_units: Floats | float = MODEL_UNITS, flips: Flips | None = None
) -> tuple[Floats, Floats]:
    """U (..., m, k), and the variance V (..., m, m) of each of its k columns.

    The size of V follows the rule above. Its shape has m times as much to estimate, so there the model counts for m
    times as many units. With `flips`, the features are (1, m, n), and the draws of U follow it along the first axis.
    """
    information, parts = _information_and_parts(fit, features)
    # A copy, as numpy takes the product of an array with its own transpose by a routine that is slow on small ones.
    sandwich = parts @ parts.copy().mT / fit.residual.shape[1]
    sizes = np.einsum("...ii->...i", information)
    seen = np.einsum("...ii->...i", sandwich)
    ratio = (seen.sum(axis=-1) / sizes.sum(axis=-1).clip(_TINY)).clip(_TINY)[..., None, None]
    units = _effective_units(fit.rows.sum_by_unit(np.square(features).sum(axis=-2) * fit.noise))[..., None, None]
    # With about as many features as units, the sandwich cannot tell an effect from uneven noise.
    many_features = (_UNITS_PER_FEATURE * (features.shape[-2] - 1)) ** 2 / units.clip(_TINY)
    trust = units / (units + model_units * features.shape[-2])
    shape = (1 - trust) * information + trust * sandwich / ratio
    variance = shape * _shrunk_to_model(ratio, units, model_units + many_features)
    if flips:
        return flips.scores(fit, features[0], np.diagonal(variance[0])), variance
    return _products(features, fit.residual), variance


def squared_scores(
    fit: Fit,
    features: Floats,
    multipliers: Floats | None = None,
    model_units: Floats | float = MODEL_UNITS,
    flips: Flips | None = None,
) -> Floats:
    """Σ U² / V over the k outputs, for each feature on its own: (..., m).

    With `multipliers` (..., q, n), it is (..., m, q), for the product of each feature with each of them. Those
    products are never formed unless there are units to sum over.
    """
    if multipliers is None or fit.rows.units is not None:
        products = features if multipliers is None else features[..., None, :] * multipliers[..., None, :, :]
        values, variances = score(fit, products[..., None, :], np.asarray(model_units)[..., None, None])
        values = values[..., 0, :]
        variances = variances[..., 0, 0]
    else:
        values = np.stack([_products(features, (multipliers * each).mT) for each in fit.residual.T], axis=-1)
        squares = np.square(features)
        sizes = np.square(multipliers)
        information = _products(squares, (sizes * fit.noise).mT)
        sandwich = _products(squares, (sizes * np.square(fit.errors).mean(axis=1)).mT)
        units = (
            _effective_units(squares)[..., None]
            * _effective_units(sizes * fit.noise)[..., None, :]
            / features.shape[-1]
        )
        variances = information * _shrunk_to_model(sandwich / information.clip(_TINY), units, MODEL_UNITS)
    if flips:
        multipliers = None if multipliers is None else multipliers.reshape(-1, features.shape[-1])
        values = flips.scores(fit, features[0], variances[0], multipliers)
    return _ratio(np.square(values).sum(axis=-1), variances)


def _information_and_parts(fit: Fit, features: Floats) -> tuple[Floats, Floats]:
    """I (..., m, m), and each unit's parts u (..., m, units × k).

    In Cox's model a row is compared with those at risk beside it, which matters where the target follows the time.
    """
    estimate = fit.estimate
    rows = fit.rows
    # A copy in any case, for the reason that `score` gives.
    weighted = features * fit.noise
    if estimate is not None and isinstance(cox := estimate.likelihood, Cox) and not fit.squares.whiten:
        plain = features / fit.squares.roots[:, 0]
        curvature, parts = (
            each.reshape(plain.shape) for each in cox.by_row(plain.reshape(-1, len(fit.residual)), estimate.link)
        )
        unit = np.square(estimate.scores / fit.squares.roots[:, 0]).mean()
        information = plain @ curvature.mT / unit if rows.weights is None else features @ weighted.mT
        return information, rows.sum_by_unit(parts) / np.sqrt(unit)
    sums = [rows.sum_by_unit(features * each) for each in fit.errors.T]
    return features @ weighted.mT, sums[0] if len(sums) == 1 else np.concatenate(sums, axis=-1)


def _products(features: Floats, matrix: Floats) -> Floats:
    """`features` (..., n) @ `matrix` (..., n, k). numpy would read a shared matrix anew for each candidate."""
    if matrix.ndim > 2:
        return features @ matrix
    return (features.reshape(-1, len(matrix)) @ matrix).reshape(*features.shape[:-1], matrix.shape[1])


def _effective_units(squares: Floats) -> Floats:
    """(Σ v)² / Σ v² (Kish 1965)."""
    return np.square(squares.sum(axis=-1)) / np.vecdot(squares, squares).clip(_TINY)


def _shrunk_to_model(ratio: Floats, units: Floats, model_units: Floats | float) -> Floats:
    """(S / I)^(c / (c + `model_units`)), for c effective `units`."""
    return np.maximum(ratio, _LEAST_RATIO) ** (units / (units + model_units))


def _ratio(squares: Floats, variances: Floats) -> Floats:
    """A feature of variance 1 with so little information is determined by the fit's terms."""
    return squares / np.where(variances > 1e-9, variances, np.inf)
