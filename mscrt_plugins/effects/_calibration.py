"""The result of `calibrate`."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from attrs import asdict, field, frozen

from mscrt_core.arrays import Floats
from mscrt_core.display import Report, Summary, Validity, count, format_numbers, jsonable, panels
from mscrt_plugins.effects._explanation import SCALES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WANTED_POWER = 0.8
_BLIND = (
    "confounders that are not in the table, dependence of the rows that was not declared, patterns of the response "
    "that the fit missed, or the power against effects that are not straight lines"
)


def _read_only(values: Floats) -> Floats:
    return np.broadcast_to(values, values.shape)


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Calibration(Report):
    """The result of `calibrate`.

    Attributes:
        power: a row for each planted `effect`, the first being none: the `power`, its 95% interval from `lower`
            to `upper`, and the number of `simulations`.
        detectable: the effect that has 80% power. Infinite if no planted effect reached that, and NaN if the
            test rejects too often for its power to mean anything.
        unit: what an effect is that of, in words.
        pvalues: the randomized p-values of the responses with no effect, which should be uniform.
        level: a test rejected when its p-value was at most this.
        model: what the responses were drawn from, in words.
        warnings: what should change your trust in the test, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        repairs: what the checks found to be wrong with the real test. The repaired test was the one measured.
        hypothesis: the null hypothesis of the test, in words.
        response_kind: how the response was read.
        family: the name of the family that ran.
        statistic_name: the name of the statistic that ran.
        validity: the one that the test claims.
        copies: the most that one test could use.
        rows: the number of rows with a response that were used.
        seed: pass it as `rng` to repeat the run.
    """

    power: pd.DataFrame
    detectable: float
    unit: str
    pvalues: Floats = field(converter=_read_only)
    level: float
    model: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    repairs: tuple[str, ...] = ()
    hypothesis: str
    response_kind: str
    family: str
    statistic_name: str
    validity: Validity
    copies: int
    rows: int
    seed: int

    @property
    def size(self) -> float:
        """The share of the responses with no effect that the test rejected."""
        return float(self.power["power"].iloc[0])

    @property
    def size_interval(self) -> tuple[float, float]:
        """A 95% interval for the share that endless simulations would give."""
        return float(self.power["lower"].iloc[0]), float(self.power["upper"].iloc[0])

    @property
    def scale(self) -> str:
        """What the effects are: "slope", "odds ratio", "rate ratio" or "hazard ratio"."""
        return SCALES[self.response_kind]

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        derived = {name: getattr(self, name) for name in ("size", "size_interval", "scale")}
        return jsonable(derived | asdict(self, recurse=False))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a QQ plot of the p-values with no effect, and the power curve to its right.

        Args:
            ax: where to draw; it is split in two. Default: a new figure.

        Returns:
            The matplotlib axes of the QQ plot. Its `figure` holds both.
        """
        from mscrt_plugins.effects._plots import plot_power, plot_uniformity

        left, right = panels(ax, (8.4, 3.8), 2)
        plot_uniformity(self.pvalues, left, title=f"False rejections: {self.size:.1%} at level {self.level:g}")
        plot_power(self.power, right, wanted=WANTED_POWER, detectable=self.detectable, scale=self.scale, unit=self.unit)
        right.set_title(self._detectable(), fontsize="medium")
        return left

    def _detectable(self) -> str:
        if math.isnan(self.detectable):
            return "Too many false rejections to judge power"
        if math.isinf(self.detectable):
            return f"No planted effect reached {WANTED_POWER:.0%} power"
        effect, _ = format_numbers([self.detectable, self.power["effect"].iloc[0]])
        return f"{WANTED_POWER:.0%} power at {self.scale} {effect}"

    def summary(self) -> Summary:
        """The result in words, with the details that printing it leaves out."""
        low, high = self.size_interval
        method = f"family {self.family}, statistic {self.statistic_name}"
        table = self.power.assign(effect=format_numbers(self.power["effect"].tolist()))
        lines = [
            ("Table", f"how often the test rejected at each simulated {self.scale}; the first row has no effect"),
            ("Null hypothesis", self.hypothesis),
            ("Detectable", self._detectable() + f" {self.unit}" * math.isfinite(self.detectable)),
            ("Data", f"{count(self.rows, 'row')}, {self.response_kind} response"),
            ("Method", f"{method}, {self.copies:,} copies, seed {self.seed}"),
            ("Cannot see", _BLIND),
        ]
        details = [("Simulated", f"the responses were drawn from {self.model}")]
        answer = (
            f"At level {self.level:g} the test rejected {self.size:.1%} of the simulated true nulls "
            f"(95% interval {low:.1%} to {high:.1%})."
        )
        return Summary(answer, lines, self.warnings, self.notes, table, self.repairs, details)
