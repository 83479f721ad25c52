"""What a check returns when the table refutes the assumption of a test."""

from collections.abc import Hashable, Mapping

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike, NDArray

from mscrt_core._contract.columns import Columns


class Doubt(str):
    """A warning that the table refutes what the test assumes. The result is then not called exact.

    Examples:
        >>> from mscrt_core.engine import Doubt
        >>> Doubt("The target's errors are not Gaussian.").endswith("Gaussian.")
        True
    """

    __slots__ = ()

    def __new__(cls, text: str) -> "Doubt":
        return super().__new__(cls, text)


class Refusal(Doubt):
    """A doubt that only the user can settle. It is raised as an `InputError`, unless the user has named the family.

    Examples:
        >>> from mscrt_core.engine import Refusal
        >>> Refusal("'age' holds 999. Pass missing_codes=999, or missing_codes=[] if that is an age.")[:15]
        "'age' holds 999"
    """

    __slots__ = ()


@frozen(eq=False, kw_only=True)
class Repair:
    """A doubt with a clear remedy. The test runs again with these changes, and the larger p-value is the result.

    Where the user has named the family, or the statistic that it would change, it becomes a `Doubt`. Values are given
    for the rows of `test.study` that have a response, in their order there.

    Attributes:
        found: what the table shows, as a sentence without its full stop.
        done: the words that follow "The test was run again".
        declare: sentences that name the argument which would declare it.
        overrule: a sentence that names the argument which turns this repair off.
        clusters: {name: labels} of factors that group the rows, beside any that were declared.
        time: {name: times} of the one column that makes the rows a series, or each cluster one.
        rows: whether to keep each row. Unlabeled rows are then left out.
        given: more columns to condition on.
        graph: False to test without the graph.
        statistic: the name of another statistic.

    Examples:
        >>> from mscrt_core.engine import Repair
        >>> repair = Repair(found="Plates differ", done="by plate", declare="Pass clusters='plate'.",
        ...                 clusters={"plate": [0, 0, 1, 1]})
        >>> repair.warning
        "Plates differ, so the p-value may be too small. Pass clusters='plate'."
    """

    found: str
    done: str
    declare: str
    overrule: str = ""
    clusters: Mapping[Hashable, ArrayLike] | None = None
    time: Mapping[Hashable, ArrayLike] | None = None
    rows: NDArray[np.bool_] | None = None
    given: Columns | None = None
    graph: bool = True
    statistic: str | None = None

    @property
    def warning(self) -> Doubt:
        """What the result says if the test does not run again."""
        return Doubt(f"{self.found}, so the p-value may be too small. {self.declare}")

    @property
    def message(self) -> str:
        """What it says if it does."""
        done = f"The test was run again {self.done}, and the larger p-value was kept."
        return f"{self.found}. {done} {self.declare} {self.overrule}".strip()
