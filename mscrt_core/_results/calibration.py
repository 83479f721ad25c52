"""The result of `calibrate`."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd
from attrs import asdict, field, frozen

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.saved import Saved
from mscrt_core._results.display import Summary, count, jsonable
from mscrt_core._results.explanation import SCALES, apart
from mscrt_core._results.result import monte_carlo_interval
from mscrt_core._results.validity import Validity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WANTED_POWER = 0.8
_BLIND = (
    "confounders that are not in the table, rows that depend on each other, patterns of the response that the fit "
    "missed, or the power against effects that are not straight lines"
)


def rate_interval(found: int, runs: int) -> tuple[float, float]:
    return monte_carlo_interval(found, runs, stopped_early=False)


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Calibration(Saved):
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
        hypothesis: the null hypothesis of the test, in words.
        response_kind: how the response was read.
        family: the name of the family that ran.
        statistic_name: the name of the statistic that ran.
        validity: the grade that the test claims.
        copies: the most that one test could use.
        rows: the number of rows with a response that were used.
        seed: pass it as `rng` to repeat the run.
    """

    power: pd.DataFrame
    detectable: float
    unit: str
    pvalues: Floats = field(converter=read_only)
    level: float
    model: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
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
        return jsonable(derived | asdict(self, recurse=False) | {"power": self.power.to_dict("records")})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a QQ plot of the p-values with no effect, and the power curve to its right.

        Args:
            ax: where to draw; it is split in two. Default: a new figure.

        Returns:
            The matplotlib axes of the QQ plot. Its `figure` holds both.
        """
        from mscrt_core._results.effect_plots import plot_power, plot_uniformity, two_panels

        left, right = two_panels(ax)
        plot_uniformity(self.pvalues, left, title=f"False rejections: {self.size:.1%} at level {self.level:g}")
        plot_power(self.power, right, wanted=WANTED_POWER, detectable=self.detectable, scale=self.scale, unit=self.unit)
        right.set_title(self._detectable(), fontsize="medium")
        return left

    def _detectable(self) -> str:
        if math.isnan(self.detectable):
            return "Too many false rejections to judge power"
        if math.isinf(self.detectable):
            return f"No planted effect reached {WANTED_POWER:.0%} power"
        return f"{WANTED_POWER:.0%} power at {self.scale} {apart([self.detectable, self.power['effect'].iloc[0]])[0]}"

    def _summary(self) -> Summary:
        low, high = self.size_interval
        method = f"family {self.family}, statistic {self.statistic_name}"
        table = self.power.assign(effect=apart(self.power["effect"].tolist()))
        lines = [
            ("Null hypothesis", self.hypothesis),
            ("False rejections", f"{self.size:.3g} at level {self.level:g} (95% interval {low:.2g} to {high:.2g})"),
            ("Detectable", self._detectable() + f" {self.unit}" * math.isfinite(self.detectable)),
            ("Responses from", self.model),
            ("Method", f"{method}, {self.copies:,} copies, seed {self.seed}"),
            ("Data", f"{count(self.rows, 'row')}, {self.response_kind} response"),
            ("Cannot see", _BLIND),
        ]
        return Summary("Calibration on this table", lines, self.warnings, self.notes, table)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
