"""The test as a conditional independence test of pgmpy."""

from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any

import pandas as pd
from attrs import evolve

from mscrt_core import InputError
from mscrt_core.engine import Table
from mscrt_plugins.discovery._search import Search, Verdict

# `run_test` is told no level, and so draws the 1,000 copies that suit this one. They are enough for a tail.
_UNKNOWN_LEVEL = 0.002


class CRT:
    """A test to pass as pgmpy's `ci_test`, in a search such as `PC` or a score such as `FisherC`.

    Tests of one response on the same given columns share its fit. Each kind of warning is issued once, and one more
    if a p-value is approximate.

    Args:
        data: the table that pgmpy is given. Text and categorical dtypes are levels.
        **options: those of `crt`, such as `rng`, `statistic`, `categorical` and `missing`. `clusters` and `time` are
            values, one for each row. By default the `copies` are sized by the level of each call.

    Attributes:
        statistic_ (float): the strength of the latest test's dependence, from 0 to 1.
        effect_size_ (float): the same.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> from mscrt_core.pgmpy import CRT
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> independent = CRT(pd.DataFrame({"x": x, "y": x**2 + noise}), rng=0)
        >>> independent("y", "x", [], significance_level=0.01)
        False
    """

    # pgmpy asks only for a callable with these members. Its base class is private, and is not safe in its own threads.
    statistic_: float
    effect_size_: float

    def __init__(self, data: Any, **options: Any) -> None:
        self._search = Search(options)
        self._nodes = self._search.read(data)
        self._names = Table.of(data, "data").names
        # These are the names that pgmpy gives the columns of an array.
        unnamed = () if hasattr(data, "columns") else self._names
        self._aliases: dict[Hashable, Hashable] = {f"x{j}": name for j, name in enumerate(unnamed)}
        self._verdicts: dict[object, Verdict] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The tests that were kept can be run again, so a pickle need not have their present fields.
        vars(self).update(state, _verdicts={})

    @property
    def p_value_(self) -> float:
        """That of the latest test, for scores that combine many: nearly uniform under the null, and with a far tail."""
        question, verdict = self._latest
        return (self._test(*question, None) if verdict.lowest else verdict).smooth

    def __call__(
        self,
        X: Hashable,
        Y: Hashable,
        Z: Iterable[Hashable] = (),
        significance_level: float = 0.05,
        *,
        data: pd.DataFrame | None = None,
        independencies: object = None,
    ) -> bool:
        """The same as `is_independent`. The searches of `pgmpy.estimators` also pass the last two arguments."""
        if data is not None and len(data) != len(self._nodes.frame):
            raise InputError(
                f"The search has {len(data):,} rows, and the test was made with {len(self._nodes.frame):,}. "
                "Pass both the same table."
            )
        return self.is_independent(X, Y, Z, significance_level)

    def is_independent(
        self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = (), significance_level: float = 0.05
    ) -> bool:
        """Whether the p-value of X and Y, given the columns Z, is at least the level."""
        return self._test(X, Y, Z, significance_level).pvalue >= significance_level

    def run_test(self, X: Hashable, Y: Hashable, Z: Iterable[Hashable] = ()) -> tuple[float, float]:
        """The strength of the dependence of X and Y given the columns Z, and its `p_value_`."""
        verdict = self._test(X, Y, Z, None)
        return verdict.strength, verdict.smooth

    def _test(self, X: Hashable, Y: Hashable, Z: Iterable[Hashable], level: float | None) -> Verdict:
        Z = [Z] if isinstance(Z, str) else list(Z)
        positions = _header(tuple(self._names)).find([self._aliases.get(name, name) for name in (X, Y, *Z)], "The test")
        first, second = sorted(positions[:2])
        given = sorted(positions[2:])
        if (key := (first, second, *given, level)) not in self._verdicts:
            found = self._search.test(self._nodes, [first], [second], given, _UNKNOWN_LEVEL if level is None else level)
            self._verdicts[key] = evolve(found, residuals=())
        verdict = self._verdicts[key]
        self._search.tell(verdict.warnings, X, Y, Z)
        self._latest = (X, Y, Z), verdict
        self.statistic_ = self.effect_size_ = verdict.strength
        return verdict


@lru_cache(maxsize=1)
def _header(names: tuple[Hashable, ...]) -> Table:
    return Table.of(pd.DataFrame(columns=pd.Index(names, tupleize_cols=False)))
