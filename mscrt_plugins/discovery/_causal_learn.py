"""The test as a conditional independence test of causal-learn."""

import json
import math
import traceback
from collections.abc import Sequence
from copy import copy
from importlib.metadata import version
from numbers import Real
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from mscrt_core import InputError
from mscrt_core.engine import fingerprint, is_auto
from mscrt_core.hookspecs import RandomLike
from mscrt_plugins.discovery._search import FEWEST_COPIES, Search

try:
    from causallearn.utils.cit import CIT_Base, register_ci_test
except ImportError as error:
    raise ImportError("This module needs causal-learn. Install it with: pip install causal-learn") from error


def register(name: str = "mscrt", *, alpha: float, rng: RandomLike = None, **options: Any) -> str:
    """Register the test with causal-learn.

    Tests of one response on the same given columns share its fit. A search issues each kind of warning once, and one
    more if a p-value is approximate.

    Args:
        name: what causal-learn is to call it.
        alpha: the level that the search will use. causal-learn does not tell its tests, and a test whose
            smallest p-value lay above it would remove every edge. The copies are sized by it.
        rng: a seed or numpy Generator.
        **options: those of `crt`, such as `statistic`, `family`, `copies`, and `categorical` (positions).
            `clusters` and `time` are values, one for each row.

    Returns:
        The name, to pass as `indep_test`.

    Examples:
        >>> import numpy as np
        >>> from causallearn.search.ConstraintBased.PC import pc
        >>> from mscrt_core.causal_learn import register
        >>> walk = np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=1)
        >>> test = register(alpha=0.05, statistic="lm-ssr", rng=0)
        >>> pc(walk, alpha=0.05, indep_test=test, show_progress=False).G.get_num_edges()
        1
    """
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha!r}.")
    # The search holds an array, whose rows have no index to compare.
    options = {option: each.array if isinstance(each, pd.Series) else each for option, each in options.items()}
    fewest = FEWEST_COPIES if is_auto(options.get("statistic", "auto")) else max(999, math.ceil(20 / alpha))
    search = Search(options | {"rng": rng}, fewest)
    described = [options, search.copies(alpha), alpha, rng is not None and search.seed]
    return _registered(name, {"alpha": alpha, "search": search, "options": options, "described": described})


class _Name(str):
    """A test's name. Unpickling it registers the test, so that a worker process knows it too."""

    settings: dict[str, Any]
    test: type

    def __reduce__(self) -> Any:
        return _registered, (str(self), self.settings)


def _registered(name: str, settings: dict[str, Any]) -> _Name:
    label = _Name(name)
    label.settings = settings
    label.test = type("MscrtTest", (_Test,), settings | {"label": label})
    register_ci_test(name, label.test)
    return label


def _blank(label: _Name) -> Any:
    return object.__new__(label.test)


class _Test(CIT_Base):  # type: ignore[misc]
    label: _Name
    alpha: float
    search: Search
    options: dict[str, Any]
    described: list[Any]

    def __reduce__(self) -> Any:
        return _blank, (self.label,), vars(self)

    def __init__(self, data: Any, **keywords: Any) -> None:
        if unknown := sorted(set(keywords) - {"cache_path"}):
            raise InputError(f"Pass the option {unknown[0]!r} to register, not to the search.")
        # causal-learn gives its tests no other sign of this option.
        if any(frame.f_code.co_name == "mvpc_alg" for frame, _ in traceback.walk_stack(None)):
            raise InputError(
                "With mvpc=True, causal-learn tests the edges again with its own linear test. Leave it out, and pass "
                "missing='drop' or missing='impute' to register."
            )
        super().__init__(data)
        self.method = str(self.label)
        self.cache_path = keywords.get("cache_path") and str(keywords["cache_path"])
        self.pvalue_cache |= _cached(self.cache_path)
        # causal-learn's own check compares str(data), which leaves most of a large array out. So each key names all
        # the data and options, and one file may serve any number of searches.
        options = fingerprint(self.described, self.options.get("family"), self.options.get("statistic"))
        self._prefix = joblib.hash([data, options, version("mscrt")])
        self._search = copy(self.search)
        self._nodes = self._search.read(data)

    def __call__(self, X: int, Y: int, condition_set: Sequence[int] | None = None) -> float:
        first, second, given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if (key := f"{self._prefix} {key}") not in self.pvalue_cache:
            verdict = self._search.test(self._nodes, first, second, given, self.alpha)
            self.pvalue_cache[key] = verdict.pvalue, verdict.warnings
        pvalue, cautions = self.pvalue_cache[key]
        self._search.tell(cautions, first[0], second[0], given)
        return float(pvalue)


def _cached(path: str | None) -> dict[str, Any]:
    """The entries of a cache file. causal-learn rewrites it in place, so a crash may have cut it short."""
    if path is None:
        return {}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    try:
        return dict(json.loads(Path(path).read_text("utf-8"))) if Path(path).exists() else {}
    except (ValueError, TypeError):
        raise InputError(f"The cache file {path} is damaged, or is no cache. Delete it, or name another.") from None
