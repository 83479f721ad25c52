"""What a screen finds for some pairs, as a resume file holds it."""

from typing import Any, get_args

import numpy as np
from attrs import field, frozen, validators

from mscrt_core.display import Validity


@frozen
class Scanned:
    """The scan of the `pairs` at these positions. A p-value is NaN where only copies can tell."""

    pairs: list[int]
    pvalues: list[float]
    estimates: list[float]
    rows: list[float]

    def __attrs_post_init__(self) -> None:
        numbers = np.array([self.pairs, self.pvalues, self.estimates, self.rows], dtype=float)
        if numbers.ndim != 2 or ((numbers[1] <= 0) | (numbers[1] > 1)).any():
            raise ValueError("Each pair needs a p-value, an estimate and its rows.")


@frozen
class Drawn:
    """One target's copies against some responses. The first five lists have an item for each; a tail may be NaN.

    So do `pairs`, `rows` and `copies`, where the file has them. `examined` has, for each pair that was,
    its position, its full estimate with the interval, and its warnings. `repairs` has the position and
    the messages of each that was tested again. `tail` is the option of the run.
    """

    pvalues: list[float]
    randomized: list[float]
    tails: list[float]
    estimates: list[float]
    kinds: list[str]
    family: str
    statistics: list[str]
    validity: Validity = field(validator=validators.in_(get_args(Validity)))
    assumption: str
    warnings: list[str]
    pairs: list[int] | None = None
    rows: list[int] | None = None
    copies: list[int] | None = None
    examined: list[tuple[int, list[float], list[str]]] = field(factory=list)
    scanned: bool = False
    tail: bool | None = None
    repairs: list[tuple[int, list[str]]] = field(factory=list)

    def __attrs_post_init__(self) -> None:
        counts = [each for each in (self.pairs, self.rows, self.copies) if each is not None]
        numbers = np.array([self.pvalues, self.randomized, self.tails, self.estimates, *counts], dtype=float)
        if numbers.shape[1:] != (len(self.kinds),) or not ((numbers[:2] > 0) & (numbers[:2] <= 1)).all():
            raise ValueError("Each response needs its two p-values, a tail and an estimate.")


def record(**fields: Any) -> Scanned | Drawn:
    return Drawn(**fields) if "family" in fields else Scanned(**fields)
