"""The result of one test."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from attrs import Factory, asdict, field, frozen
from attrs.filters import exclude

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.errors import count, names
from mscrt_core._contract.migrations import result_fields
from mscrt_core._results.outcome import response_name
from mscrt_core._results.report import Report, Summary, jsonable
from mscrt_core._results.validity import Validity, check_validity, validity_from_exact, validity_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Result(Report):
    """The result of `crt` or `goodness_of_fit`.

    Attributes:
        pvalue: the share of the candidates, the data among them, that score at least as high as the data.
        randomized_pvalue: the same with ties broken at random; uniform under the null.
        statistic: the observed score.
        null_distribution: the scores of the copies.
        reached: how many of those tie with the observed score or exceed it.
        stopped_early: whether `early_stop` ended the test.
        validity: "model-free" (exact for any law of the columns), "model" (exact given `assumption`) or
            "approximate".
        exact: true for the first two of these.
        assumption: what the p-value rests on, as a sentence.
        mobility: the share of the target's variation that the copies redraw, from 0 to 1.
        warnings: what should change your trust in the p-value, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        response: the names of the response's columns.
        response_kind: how the response was read. None in a goodness-of-fit test.
        target: the names of the tested columns.
        given: the names of the columns that the test conditions on.
        family: the name of the family that ran.
        statistic_name: the name of the statistic that ran.
        rows: the number of rows with a response that were used.
        unlabeled_rows: the number of further rows, which only the family saw.
        dropped_rows: the number of rows left out for missing values.
        sweeps: the rounds of updates that were made to and from the hub.
        missing_edges: after a failed goodness-of-fit test, the pairs most to blame, the worst first.
        seed: pass it as `rng` to repeat the run.
        structure: "clusters", "time" or "panel", where the rows were taken to depend on each other.
        scope: the clause that this adds to the `hypothesis`, such as "within the clusters of subject".
        imputed: with missing="impute", each column that had missing cells in these rows, with their number.
        imputations: the number of completed tables. Of several, the p-values are pooled, `reached` is the number of
            copies that this amounts to, and the scores are those of the first table.
        event: the value of a binary or survival response that is the event, or a tuple of several causes.
        events: how many there were in the `rows`. For a count with an exposure, the sum of the counts.
        reading: the same as a clause, with the reference level, the order of grades, or the exposure.
        repairs: what the checks found to be wrong, how the test was run again, and the argument that would declare it.
    """

    pvalue: float
    randomized_pvalue: float
    statistic: float
    null_distribution: Floats = field(converter=read_only)
    reached: int
    stopped_early: bool
    exact: bool
    validity: Validity = field(default=Factory(validity_from_exact, takes_self=True), validator=check_validity)
    mobility: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    response: tuple[Hashable, ...]
    response_kind: str | None
    target: tuple[Hashable, ...]
    given: tuple[Hashable, ...]
    family: str
    statistic_name: str
    assumption: str
    rows: int
    unlabeled_rows: int
    dropped_rows: int
    sweeps: int
    seed: int
    missing_edges: tuple[tuple[Hashable, Hashable], ...] = ()
    structure: str | None = None
    scope: str = ""
    imputed: tuple[tuple[Hashable, int], ...] = ()
    imputations: int = 0
    event: Hashable | None = None
    events: int | None = None
    reading: str = ""
    repairs: tuple[str, ...] = ()
    _stated_tail: float | None = None

    def __setstate__(self, state: Any) -> None:
        Report.__setstate__(self, result_fields(state))

    @property
    def copies(self) -> int:
        """The number of copies that were ranked."""
        return len(self.null_distribution)

    @property
    def bound(self) -> bool:
        """Whether no copy reached the data. `pvalue` is then the least that they can give, and an upper bound."""
        return not self.reached

    @property
    def tail_pvalue(self) -> float:
        """`pvalue` itself or, if no copy reached the data and a tail fits them well, the p-value from that tail."""
        return with_tail(self.pvalue, None if self.reached else self._stated_tail)

    @property
    def extrapolated(self) -> bool:
        """Whether `tail_pvalue` comes from a tail, and so is approximate. `pvalue` never does."""
        return self.tail_pvalue < self.pvalue

    @property
    def pvalue_interval(self) -> tuple[float, float]:
        """A 95% interval for the p-value that endless copies would give."""
        return monte_carlo_interval(self.reached, self.copies, stopped_early=self.stopped_early)

    @property
    def hypothesis(self) -> str:
        """The null hypothesis, in words."""
        scope = self.scope and f", {self.scope}"
        if self.response_kind is None:
            return f"the graph holds every dependence among the {len(self.target)} columns{scope}"
        beyond = names(self.given) if len(self.given) <= 6 else f"the other {len(self.given)} columns"
        response = response_name(self.response, self.response_kind)
        return f"{response} is independent of {names(self.target)}" + (beyond and f", given {beyond}") + scope

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        derived = {
            name: getattr(self, name)
            for name in ("copies", "bound", "pvalue_interval", "hypothesis", "tail_pvalue", "extrapolated")
        }
        return jsonable(asdict(self, recurse=False, filter=exclude("_stated_tail")) | derived)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the copies' scores as a histogram, with the observed score marked.

        Args:
            ax: where to draw. Default: a new figure.

        Returns:
            The matplotlib axes.
        """
        from mscrt_core._results.plots import plot_scores

        return plot_scores(
            self.null_distribution,
            self.statistic,
            ax,
            pvalue=self.pvalue,
            null=self.hypothesis,
            name=self.statistic_name,
        )

    def summary(self) -> Summary:
        """The result in words, with the details that printing it leaves out."""
        low, high = self.pvalue_interval
        tail = self.tail_pvalue
        stop = ", stopped early" if self.stopped_early else ""
        data = [count(self.rows, "row")]
        data += [f"{self.unlabeled_rows:,} unlabeled"] * bool(self.unlabeled_rows)
        data += [f"{self.dropped_rows:,} dropped"] * bool(self.dropped_rows)
        data += [f"{count(sum(cells for _, cells in self.imputed), 'cell')} imputed"] * bool(self.imputed)
        data += [f"{self.response_kind} response"] * bool(self.response_kind)
        pvalue = f"{self.pvalue:.3g} (Monte Carlo 95% interval {low:.2g} to {high:.2g})"
        if self.bound:
            pvalue = f"≤ {self.pvalue:.3g} (a bound: the least that {self.copies:,} copies can give)"
        evidence = (
            f"{self.reached:,} of {self.copies:,} simulated copies of the target scored as high as the real one{stop}"
        )
        lines = [
            ("Data", ", ".join(data)),
            ("Method", f"family {self.family}, statistic {self.statistic_name}, seed {self.seed}"),
            *([("Response", self.reading)] * bool(self.reading)),
            *validity_lines(self.validity, [self.assumption]),
        ]
        if self.missing_edges:
            lines.append(("Missing edges", ", ".join(f"{one} - {other}" for one, other in self.missing_edges)))
        details = [
            ("p-value", pvalue),
            *([("Far tail", f"p is about {tail:.1g} (extrapolated, not exact)")] * (tail < self.pvalue)),
            ("Evidence", f"pooled over {self.imputations} completed tables" if self.imputations > 1 else evidence),
            ("Mobility", f"the copies redraw {self.mobility:.0%} of the target's variation"),
        ]
        answer = f"p {'≤' if self.bound else '='} {self.pvalue:.3g} for the hypothesis that {self.hypothesis}."
        return Summary(answer, lines, self.warnings, self.notes, repairs=self.repairs, details=details)


def with_tail(pvalue: float, tail: float | None) -> float:
    return pvalue if tail is None else min(max(tail, 1e-300), pvalue)


def monte_carlo_interval(reached: int, copies: int, *, stopped_early: bool) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the p-value that endless copies from this hub would give.

    With k of M copies reaching the score, it runs from the 2.5% point of Beta(k, M - k + 1) to the 97.5% point of
    Beta(k + 1, M - k).
    """
    from scipy.special import betaincinv

    low = betaincinv(reached, copies - reached + 1, 0.025) if reached else 0.0
    # A stopped run ends on a success by design, which makes the count negative binomial.
    high = betaincinv(reached + (not stopped_early), copies - reached, 0.975) if reached < copies else 1.0
    return float(low), float(high)
