"""The cross-validated lasso, as a first stage."""

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Floats
from mscrt_plugins.distill._models import GAUSSIAN, LOGISTIC, POISSON

_FOLDS = 5
_PENALTIES = 40


def _check_rule(instance: object, attribute: "Attribute[str]", value: object) -> None:
    if value not in ("1se", "min"):
        raise InputError(f"rule must be '1se' or 'min', not {value!r}.")


@frozen
class Lasso:
    """Fitted values on the response's scale, from standardized columns and five-fold cross-validation.

    With `glm`, classes get a logistic model (each against the rest) and counts a Poisson one. `rule` takes the
    penalty of least error ("min") or the largest within one standard error of it ("1se").
    """

    glm: bool = False
    rule: str = field(default="1se", validator=_check_rule)

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:
        models = {"binary": LOGISTIC, "multiclass": LOGISTIC, "count": POISSON} if self.glm else {}
        model = models.get(response.form, GAUSSIAN)
        folds = rng.permutation(given.rows) % min(_FOLDS, given.rows)
        design = np.ascontiguousarray(given.matrix.T)
        return np.column_stack([self._fit(design, y, model, folds) for y in response.matrix.T])

    def _fit(self, design: Floats, y: Floats, model: int, folds: np.ndarray) -> Floats:
        from mscrt_plugins.distill._path import lasso_path

        centre, spread = (y.mean(), y.std()) if model == GAUSSIAN else (0.0, 1.0)
        y = (y - centre) / (spread or 1.0)
        largest = np.abs(design @ (y - y.mean())).max() / len(y)
        penalties = largest * np.geomspace(1, 1e-2 if len(design) >= len(y) else 1e-3, _PENALTIES)
        errors = []
        for held in (folds == fold for fold in range(folds.max() + 1)):
            intercepts, slopes = lasso_path(design.compress(~held, axis=1), y[~held], penalties, model)
            errors.append(_deviance(intercepts[:, None] + slopes @ design[:, held], y[held], model))
        mean = np.mean(errors, axis=0)
        margin = np.std(errors, axis=0, ddof=1)[mean.argmin()] / np.sqrt(len(errors)) if self.rule == "1se" else 0
        chosen = np.flatnonzero(mean <= mean.min() + margin + 1e-9)[0]
        intercepts, slopes = lasso_path(design, y, penalties[: chosen + 1], model)
        return centre + spread * _mean(intercepts[-1] + slopes[-1] @ design, model)


def _mean(predictor: Floats, model: int) -> Floats:
    if model == GAUSSIAN:
        return predictor
    odds = np.exp(predictor.clip(-50, 50))
    return odds if model == POISSON else odds / (1 + odds)


def _deviance(predictor: Floats, y: Floats, model: int) -> Floats:
    """The mean deviance of each row of `predictor` (penalties, n)."""
    if model == GAUSSIAN:
        return np.square(y - predictor).mean(axis=1)
    if model == LOGISTIC:
        return 2 * (np.logaddexp(0, predictor) - y * predictor).mean(axis=1)
    return 2 * (_mean(predictor, model) - y - y * (predictor - np.log(np.maximum(y, 1)))).mean(axis=1)
