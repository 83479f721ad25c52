"""The result of a screen."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from attrs import asdict, frozen

from mscrt_core.display import Report, Summary, Validity, count, jsonable, listing, marked, validity_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = {"continuous": "slope", "binary": "log odds ratio", "count": "log rate ratio", "rate": "log rate ratio"}
SCALES |= {"ordinal": "log common odds ratio"} | dict.fromkeys(
    ("survival", "late-entry", "start-stop"), "log hazard ratio"
)
_ROWS_SHOWN = 20
_COLUMNS_SHOWN = ["target", "response", "pvalue", "estimate", "lower", "upper", "selected", "tail"]
_COLUMNS_SHOWN += ["event", "events", "level", "reference"]


def inflation(table: pd.DataFrame) -> float:
    """Pairs that could not be tested, which have p = 1 and no estimate, do not count."""
    from scipy.special import chdtri

    tested = table.loc[(table["pvalue"] < 1) | table["estimate"].notna(), "pvalue"]
    return float(chdtri(1, tested.median()) / chdtri(1, 0.5)) if len(tested) else 0.0


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Screen(Report):
    """The result of `screen`.

    Attributes:
        table: a row for each pair. `pvalue` is what the procedure was given, `tail` whether that is extrapolated,
            and `rank_pvalue` one that never is: the rank among its `copies` or the scan's, whichever is larger.
            `estimate` is on the `scale` named. That of a selected pair is a full fit, with the 95% interval from
            `lower` to `upper`. It is of the odds of the response's `event`, and of the target's `level` against its
            `reference`, where they have such. `rows` counts those that the pair used, and `events` the response's
            events in all of its rows.
        warnings: what should change your trust in the screen, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        repairs: what the checks found to be wrong with some pairs, and how those were tested again.
        given: the names of the columns that every test conditions on.
        families: the names of those that ran.
        statistics: likewise.
        validity: the weakest among the ranks: "model-free", "model" or "approximate".
        assumptions: what they rest on.
        procedure: the name of the procedure that ran.
        guarantee: which error rate it controls, under what dependence.
        level: the error rate that it was to hold.
        copies: the most that one pair could use.
        rows: the most that one pair could use.
        dropped_rows: the number of rows left out of all pairs for missing values.
        seed: pass it as `rng` to repeat the run.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    repairs: tuple[str, ...] = ()
    given: tuple[Hashable, ...]
    families: tuple[str, ...]
    statistics: tuple[str, ...]
    validity: Validity
    assumptions: tuple[str, ...]
    procedure: str
    guarantee: str
    level: float
    copies: int
    rows: int
    dropped_rows: int
    seed: int

    @property
    def selected(self) -> list[tuple[Hashable, Hashable]]:
        """The selected pairs (target, response), in the order of the table."""
        return list(self.table.loc[self.table["selected"], ["target", "response"]].itertuples(index=False, name=None))

    @property
    def exact(self) -> bool:
        """Whether every p-value is exact given its family's model, and so none is extrapolated."""
        return self.validity != "approximate" and not self.table["tail"].any()

    @property
    def inflation(self) -> float:
        """The genomic inflation factor λ: the median chi-squared of the p-values over that of null ones."""
        return inflation(self.table)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        derived = {"selected": self.selected, "exact": self.exact, "inflation": self.inflation}
        return jsonable(asdict(self, recurse=False) | derived)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a QQ plot of the p-values, and to its right a volcano plot or, with positions, a Manhattan plot.

        Args:
            ax: where to draw; it is split in two. Default: a new figure.

        Returns:
            The matplotlib axes of the QQ plot. Its `figure` holds both.
        """
        from mscrt_plugins.screening._plots import plot_screen

        return plot_screen(self.table, ax, title=f"{self.table['selected'].sum():,} selected by {self.procedure}")

    def summary(self) -> Summary:
        """The result in words, with the details that printing it leaves out."""
        names = partial(listing, limit=10, quoted=False)
        table = self.table
        method = f"family {names(self.families) or 'none'}, statistic {names(self.statistics) or 'none'}"
        targets, responses = (count(table[role].nunique(), role) for role in ("target", "response"))
        fewest, most = (table["rows"].min(), table["rows"].max()) if "rows" in table else (self.rows, self.rows)
        rows = f"{fewest:,} to " * int(fewest < most) + count(most, "row")
        lines = [
            ("Null hypothesis", f"the response is independent of the target, given {names(self.given) or 'nothing'}"),
            ("Data", f"{count(len(table), 'pair')} of {targets} and {responses}; {rows}"),
            ("Procedure", f"{self.procedure!r} selects at level {self.level:g}. {self.guarantee}"),
            ("Method", f"{method}, seed {self.seed}"),
            *validity_lines(self.validity, self.assumptions, table["tail"].sum()),
        ]
        if "control" in table and len(controls := table[table["control"]]):
            share = f"{(controls['pvalue'] <= 0.05).mean():.1%} of {count(len(controls), 'pair')} have p ≤ 0.05"
            lines.append(("Controls", f"{share}; λ = {inflation(controls):.2f}"))
        if len(table) > _ROWS_SHOWN:
            lines.append(
                ("Inflation", f"λ = {self.inflation:.2f}, the genomic inflation factor; near 1 if most are null")
            )
            lines.append(("Shown", f"the {_ROWS_SHOWN} smallest p-values; `table` (--output) holds all"))
        shown = table.nsmallest(_ROWS_SHOWN, "pvalue").filter(_COLUMNS_SHOWN)
        if (bounds := ~shown["tail"] & np.isclose(shown["pvalue"] * (self.copies + 1), 1)).any():
            lines.append(("Bounds", f"≤ marks the least p-value that {self.copies:,} copies can give"))
            shown = shown.assign(pvalue=marked(shown["pvalue"], bounds))
        shown = shown.drop(columns=[name for name in _COLUMNS_SHOWN[4:] if name in shown and shown[name].isna().all()])
        shown = shown.rename(columns={"tail": "extrapolated"})
        scales = names([each for each in table["scale"].unique() if each]) or "none"
        lines.append(("Estimates", scales + "; a repaired pair has that of its repaired test" * bool(self.repairs)))
        details = [("Copies", f"up to {self.copies:,} a pair")]
        answer = f"Selected {table['selected'].sum():,} of {count(len(table), 'pair')}."
        return Summary(answer, lines, self.warnings, self.notes, shown, self.repairs, details)
