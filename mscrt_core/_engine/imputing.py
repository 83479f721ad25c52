"""Asking the plugin that serves missing="impute" for the completed tables of a study."""

from typing import Any, Protocol

import numpy as np
from attrs import evolve
from numpy.random import Generator

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._data.study import Study
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import single_threaded_blas
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._registry.choice import resolve


class Imputer(Protocol):
    """What serves `missing="impute"`."""

    def impute(self, study: Study, rng: Generator) -> Study:
        """Return the study with `draws` and an `assumption` in its `gaps`."""

    def test(self, study: Study, columns: Ints, options: Options, fits: SharedFits | None, check_below: float) -> Any:
        """Test the `completed` tables, and return one `FinishedTest`. The arguments are those of `run_test`."""


def imputer(options: Options) -> Imputer:
    if not (entries := options.registry._ranked("imputer")):
        raise InputError(f'No loaded plugin serves missing="impute".{options.registry._absent()}')
    return resolve("imputer", entries[0].name, options.registry).plugin


def impute(study: Study, options: Options) -> Study:
    """Draw the missing cells of a study anew, as `load` does. It is for one that has gained another response since.

    Args:
        study: the data. Without `gaps`, it is returned as it is.
        options: their registry has the imputer that makes the draws. Those take the same random
            numbers whatever the seed, so that no estimate depends on it.

    Returns:
        The study, whose `completed` tables agree with its response, and whose `table` is the first of them.

    Examples:
        >>> import attrs, numpy as np, mscrt_core as mscrt
        >>> from mscrt_core.engine import Options, impute, load
        >>> X = np.random.default_rng(0).normal(size=(60, 3))
        >>> X[:10, 1] = np.nan
        >>> options = Options.of({"missing": "impute", "rng": 0})
        >>> study = load(X[:, :2], X[:, 2], {"target": 0}, options)
        >>> again = impute(attrs.evolve(study, response=mscrt.Response(X[::-1, 2])), options)
        >>> again.gaps.counts(again.table), len(list(again.completed()))
        ({1: 10}, 10)
    """
    if study.gaps is None:
        return study
    with single_threaded_blas():
        study = imputer(options).impute(study, np.random.default_rng(0))
    return evolve(study, table=study.gaps.fill(study.table, 0)) if study.gaps else study
