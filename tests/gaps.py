"""Tables with missing values, in which the given columns confound the target `x` and the response."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mscrt_core as mscrt

SHAPES = ("linear", "one confounder", "square", "sine", "product", "skewed", "categorical", "arm")
KINDS = ("continuous", "binary", "count", "ordinal", "survival")
MECHANISMS = ("at random", "by the response", "by the target")


class Gappy(NamedTuple):
    """`X` is `whole` with gaps. `terms(frame)` are the true regressors of the response besides `x`."""

    X: pd.DataFrame
    y: object
    whole: pd.DataFrame
    terms: object


def gappy(rng, shape="linear", mechanism="at random", *, kind="continuous", effect=0.0, rows=400):
    """Eight linear confounders each lack 13% of their values. In the other shapes, two columns each lack 30%."""
    width = 8 if shape in ("linear", "arm") else 3
    given = pd.DataFrame(rng.standard_normal((rows, width)) + 0.5 * rng.standard_normal((rows, 1))).add_prefix("z")
    given /= np.sqrt(1.25)
    if shape == "skewed":
        given["z0"] = np.exp(given["z0"])
    if shape == "categorical":
        given["z0"] = np.array(["b", "c", "a"])[np.digitize(given["z0"], [-0.5, 0.5])]
        given["z1"] = (given["z1"] > 0).astype(float)
    terms, slopes = _TERMS[shape]
    shared = terms(given) @ np.array(slopes)
    shared = shared - shared.mean()
    x = (rng.random(rows) < expit(shared)).astype(float) if shape == "arm" else shared + rng.standard_normal(rows)
    y, size = _response(rng, kind, shared + effect * x)
    driver = {"at random": np.zeros(rows), "by the response": size, "by the target": x}[mechanism]
    chance = expit(1.5 * (driver - driver.mean()) / (driver.std() or 1) - 1)
    lacking = given.columns if width == 8 else ["z0"] if shape == "one confounder" else ["z0", "z1"]
    chance *= (0.13 if width == 8 else 0.3) / chance.mean()
    whole = given.assign(x=x)
    X = whole.assign(**{name: whole[name].mask(rng.random(rows) < chance) for name in lacking})
    return Gappy(X, y, whole, terms)


def _response(rng, kind, link):
    """The response, and a number that says how large it is in each row."""
    rows = len(link)
    if kind == "survival":
        time, end = rng.exponential(np.exp(-link / 2)), rng.exponential(2, rows)
        return mscrt.survival(np.minimum(time, end), time < end), (time < end).astype(float)
    if kind == "count":
        exposure = rng.uniform(0.5, 3, rows)
        counts = rng.poisson(exposure * np.exp(link / 2))
        return mscrt.response(counts, "count", exposure=exposure), np.log1p(counts)
    if kind == "continuous":
        return (values := link + rng.standard_normal(rows)), values
    values = np.digitize(link + rng.logistic(size=rows), [0] if kind == "binary" else [-1.5, 0, 1.5])
    return mscrt.response(values, kind), values


def _columns(frame):
    return frame.filter(like="z").to_numpy(dtype=float)


def _with(extra):
    return lambda frame: np.column_stack([_columns(frame), extra(frame)])


def _levels(frame):
    return np.column_stack([frame["z0"] == "a", frame["z0"] == "b", frame["z1"], frame["z2"]]).astype(float)


_TERMS = {
    "linear": (_columns, [0.3] * 8),
    "arm": (_columns, [0.3] * 8),
    "one confounder": (_columns, [1, 0, 0]),
    "square": (_with(lambda frame: frame["z0"] ** 2), [0, 0.3, 0.3, 0.7]),
    "sine": (_with(lambda frame: np.sin(2 * frame["z0"])), [0, 0.3, 0.3, 1.4]),
    "product": (_with(lambda frame: frame["z0"] * frame["z1"]), [0.3, 0.3, 0.3, 0.8]),
    "skewed": (_columns, [0.6, 0.3, 0.3]),
    "categorical": (_levels, [-1, -2, 1, 0.3]),
}
