"""The test as a conditional independence test of causal-learn."""

import json
import math
import re
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._api.crt import crt
from mscrt_core._api.responses import response
from mscrt_core._contract.errors import InputError
from mscrt_core._data.dependence import read_dependence
from mscrt_core._data.frames import as_frame, find_columns, is_name
from mscrt_core._data.options import MAX_COPIES, DataOptions, RandomLike, proportion, seed_from, whole_number
from mscrt_core._data.table import Table
from mscrt_core._engine.fingerprint import code_digest

try:
    from causallearn.utils.cit import CIT_Base, register_ci_test
except ImportError as error:
    raise ImportError("This module needs causal-learn. Install it with: pip install causal-learn") from error

__all__ = ["register"]

_DECLARED = {"clusters", "time"}
# Warnings that differ only in these are of one kind.
_PARTICULARS = re.compile(r"[-\d.,%]+|\brows?\b|\s")


def register(name: str = "mscrt", *, alpha: float, rng: RandomLike = None, **options: Any) -> str:
    """Register the test with causal-learn.

    A search issues each kind of warning once, and one more if a p-value is approximate.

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
    settings = {"label": name, "seed": seed_from(rng), "seeded": rng is not None, "options": options}
    register_ci_test(name, type("MscrtTest", (_Test,), settings))
    return name


class _Test(CIT_Base):  # type: ignore[misc]
    label: str
    seed: int
    seeded: bool
    options: dict[str, Any]

    def __init__(self, data: Any, **keywords: Any) -> None:
        if unknown := sorted(set(keywords) - {"cache_path"}):
            raise InputError(f"Pass the option {unknown[0]!r} to register, not to the search.")
        super().__init__(data)
        self.method, self.cache_path = self.label, keywords.get("cache_path") and str(keywords["cache_path"])
        self.pvalue_cache |= _cached(self.cache_path)
        # causal-learn's own check compares str(data), which leaves most of a large array out. So each key names all
        # the data and options, and one file may serve any number of searches.
        methods = [code_digest(self.options.get(role)) for role in ("family", "statistic")]
        self._prefix = code_digest([data, self.options, methods, self.seeded and self.seed, version("mscrt")])
        self._frame = as_frame(data, "data")
        self._options = dict(self.options)
        self._categorical = find_columns(self._options.pop("categorical", ()), self._frame.columns, "categorical")
        table = Table.of(data, categorical=self._categorical, missing_codes=self._options.get("missing_codes"))
        encoded = table.encode(range(len(table.names)))
        complete = ~encoded.incomplete_rows(allowed=self._options.get("missing") == "drop")
        self._continuous = [column.kind == "continuous" for column in encoded.to_columns(complete)]
        self._between = [False] * len(self._continuous)
        declared = read_dependence(DataOptions(clusters=self._options.get("clusters")), table)
        if declared and declared.clusters:
            counts = pd.DataFrame(encoded.values).groupby(declared.clusters.values[:, 0]).nunique()
            self._between = (counts.max() <= 1).tolist()
        self._told: set[str] = set()

    def __call__(self, X: int, Y: int, condition_set: Sequence[int] | None = None) -> float:
        (first,), (second,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if (key := f"{self._prefix} {key}") not in self.pvalue_cache:
            self.pvalue_cache[key] = self._test(first, second, given)
        pvalue, cautions = self.pvalue_cache[key]
        for caution in cautions:
            if (kind := _PARTICULARS.sub("", caution)) not in self._told:
                self._told.add(kind)
                where = f"Testing the columns {first} and {second} given {given}, and perhaps others"
                warnings.warn(f"{where}: {caution}", stacklevel=2)
        return float(pvalue)

    def _test(self, first: int, second: int, given: list[int]) -> tuple[float, list[str]]:
        """The p-value, and what should change the user's trust in it."""
        # Either column may be the target, so take one that has an exact family, if there is one.
        exact_kind = any(self._continuous[j] for j in given)
        target, other = (first, second) if self._continuous[first] == exact_kind else (second, first)
        if self._between[other] and not self._between[target]:
            # Copies that move within clusters tell nothing of a response that is constant in them.
            target, other = other, target
        if self._frame[other].nunique() < 2:
            return 1.0, [f"An edge is removed for want of evidence: the column {other} is constant."]
        y = response(other, "multiclass" if other in self._categorical else None)
        rng = np.random.SeedSequence([self.seed, first, second, len(given), *given])
        result = crt(self._frame, y, target, given=given, categorical=self._categorical, rng=rng, **self._options)
        opening = "An edge is removed for want of evidence: " * (result.mobility == 0)
        cautions = [opening * ("frozen" in each) + each for each in result.warnings]
        cautions += [f"The p-value is approximate, not exact: it comes from the family {result.family}."] * (
            not result.exact
        )
        return result.pvalue, cautions


def _cached(path: str | None) -> dict[str, Any]:
    """The entries of a cache file. causal-learn rewrites it in place, so a crash may have cut it short."""
    if path is None:
        return {}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    try:
        return dict(json.loads(Path(path).read_text("utf-8"))) if Path(path).exists() else {}
    except (ValueError, TypeError):
        raise InputError(f"The cache file {path} is damaged, or is no cache. Delete it, or name another.") from None
