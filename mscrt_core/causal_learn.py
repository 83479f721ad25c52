"""The test as a conditional independence test of causal-learn."""

import hashlib
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._api.crt import crt
from mscrt_core._api.responses import response
from mscrt_core._contract.errors import InputError
from mscrt_core._data.checks import MAX_COPIES, RandomLike, proportion, seed_from, whole_number
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.dependence import read_dependence
from mscrt_core._data.encoding import encode
from mscrt_core._data.frames import as_frame, find_columns, is_name

try:
    from causallearn.utils.cit import CIT_Base, register_ci_test
except ImportError as error:
    raise ImportError("This module needs causal-learn. Install it with: pip install causal-learn") from error

__all__ = ["register"]

_DECLARED = {"clusters", "time"}


def register(name: str = "mscrt", *, alpha: float, rng: RandomLike = None, **options: Any) -> str:
    """Register the test with causal-learn.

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
    alpha = proportion("alpha", alpha)
    if fixed := sorted({"given", "graph", "exclude", "unlabeled"} & set(options)):
        raise InputError(f"The search chooses the columns of each test, so {fixed[0]}= cannot be passed.")
    for option in _DECLARED & options.keys():
        if options[option] is not None and is_name(options[option]):
            raise InputError(f"Every column is a node of the search, so {option}= cannot name one. Pass its values.")
        # The search holds an array, whose rows have no index to compare.
        options[option] = options[option].array if isinstance(options[option], pd.Series) else options[option]
    options = {"copies": max(999, math.ceil(20 / alpha)), "early_stop": 20, "progress": False} | options
    if (whole_number("copies", options["copies"], MAX_COPIES) + 1) * alpha <= 1:
        raise InputError(
            f"With {options['copies']} copies no p-value lies below alpha = {alpha:g}, so the search would remove "
            f"every edge. Use at least {math.floor(1 / alpha)} copies, or leave copies= out."
        )
    settings = {"label": name, "seed": seed_from(rng), "options": options}
    register_ci_test(name, type("MscrtTest", (_Test,), settings))
    return name


def _in_full(options: dict[str, Any]) -> dict[str, Any]:
    """The repr of a long array leaves values out, and the cache would then serve another structure."""
    values = {name: np.asarray(options[name]).tolist() for name in _DECLARED & options.keys()}
    return options | {name: hashlib.sha256(repr(each).encode()).hexdigest() for name, each in values.items()}


class _Test(CIT_Base):  # type: ignore[misc]
    label: str
    seed: int
    options: dict[str, Any]

    def __init__(self, data: Any, **keywords: Any) -> None:
        if unknown := sorted(set(keywords) - {"cache_path"}):
            raise InputError(f"Pass the option {unknown[0]!r} to register, not to the search.")
        super().__init__(data, **keywords)
        self.check_cache_method_consistent(self.label, repr((self.seed, _in_full(self.options))))
        self._frame, self._options = as_frame(data, "data"), dict(self.options)
        self._categorical = find_columns(self._options.pop("categorical", ()), self._frame.columns, "categorical")
        encoded = encode(
            MissingCodes.of(self._options.get("missing_codes")).removed_from(self._frame), self._categorical
        )
        complete = ~encoded.incomplete_rows(allowed=self._options.get("missing") == "drop")
        self._continuous = [column.kind == "continuous" for column in encoded.to_columns(complete)]
        self._between = [False] * len(self._continuous)
        if (
            declared := read_dependence(self._options.get("clusters"), None, None, self._frame, indexed=False)
        ) and declared.clusters:
            counts = pd.DataFrame(encoded.values).groupby(declared.clusters.values[:, 0]).nunique()
            self._between = (counts.max() <= 1).tolist()
        self._warned = False

    def __call__(self, X: int, Y: int, condition_set: Sequence[int] | None = None) -> float:
        (first,), (second,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            self.pvalue_cache[key] = self._pvalue(first, second, given)
        return self.pvalue_cache[key]

    def _pvalue(self, first: int, second: int, given: list[int]) -> float:
        # Either column may be the target, so take one that has an exact family, if there is one.
        exact_kind = any(self._continuous[j] for j in given)
        target, other = (first, second) if self._continuous[first] == exact_kind else (second, first)
        if self._between[other] and not self._between[target]:
            # Copies that move within clusters tell nothing of a response that is constant in them.
            target, other = other, target
        if self._frame[other].nunique() < 2:
            return 1.0
        y = response(other, "multiclass" if other in self._categorical else None)
        rng = np.random.SeedSequence([self.seed, first, second, len(given), *given])
        result = crt(self._frame, y, target, given=given, categorical=self._categorical, rng=rng, **self._options)
        if result.mobility == 0 and not self._warned:
            self._warned = True
            warnings.warn(f"An edge is removed for want of evidence: {result.warnings[-1]}", stacklevel=2)
        return result.pvalue
