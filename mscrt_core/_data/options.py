"""The options that say how to read a table, and the checks of scalar options."""

import secrets
from numbers import Integral, Real
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core._contract.errors import InputError

MAX_COPIES = 10_000_000
MAX_SWEEPS = 1_000
MAX_LEVELS = 1_000

RandomLike = int | np.random.Generator | np.random.SeedSequence | None


@frozen(eq=False, kw_only=True)
class DataOptions:
    """As the user passed them; `crt` documents each. They are checked against the table when that is loaded."""

    given: Any = None
    exclude: Any = ()
    categorical: Any = ()
    missing: str = "raise"
    missing_codes: Any = None
    graph: Any = None
    unlabeled: Any = None
    marginal: bool = False
    clusters: Any = None
    time: Any = None
    lags: Any = None
    kinship: Any = None
    evidence: Any = "auto"
    randomized: Any = None
    independent: bool = False
    weights: Any = None
    frequency: Any = None

    @property
    def learns_graph(self) -> bool:
        return isinstance(self.graph, str) and self.graph == "learn"


def whole_number(name: str, value: object, most: int, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def proportion(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def estimator(learner: Any) -> Any:
    methods = all(callable(getattr(learner, name, None)) for name in ("fit", "predict", "get_params"))
    if learner is not None and (isinstance(learner, type) or not methods):
        raise InputError(f"learner must be a scikit-learn estimator, such as RandomForestRegressor(), not {learner!r}.")
    return learner


def job_count(n_jobs: object) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    return int(n_jobs)


def seed_from(rng: RandomLike) -> int:
    """Reduce any source of randomness to one integer that repeats the run."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        # Larger integers lose digits in many readers of JSON.
        return int(np.random.default_rng(rng).integers(2**53))
    if isinstance(rng, bool) or not isinstance(rng, Integral | np.integer) or rng < 0:
        raise InputError(f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}.")
    return int(rng)
