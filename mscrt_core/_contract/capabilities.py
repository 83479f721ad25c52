"""What a plugin's object may have beyond the members of its role, one protocol for each member.

An object has a capability by having the member; it need not inherit. A plain attribute serves for a property.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.layout import Covariates, Layout
from mscrt_core._contract.model import FitRequest, ResponseFit
from mscrt_core._contract.reader import ReadRequest
from mscrt_core._contract.response import Response
from mscrt_core._contract.structure import Structure
from mscrt_core._contract.summaries import Summarize, SummaryScorer


class Note(str):
    """A finding of a check, or of a family's `diagnose`, that is merely worth knowing. It goes to `notes`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> mscrt.Note("The target's residuals are skewed.").endswith("skewed.")
        True
    """

    __slots__ = ()

    def __new__(cls, text: str) -> "Note":
        return super().__new__(cls, text)


# Of a family, statistic or procedure


@runtime_checkable
class HasName(Protocol):
    @property
    def name(self) -> str:
        """What results call an object that is passed in place of a registered name."""


@runtime_checkable
class HasUnsupported(Protocol):
    def unsupported(self, layout: Layout) -> str | None:
        """Why this family or statistic cannot serve, with the remedy."""


@runtime_checkable
class HasWeighted(Protocol):
    @property
    def weighted(self) -> bool:
        """True if this family or statistic may serve where there are `layout.weights`. Default: False.

        The null is then about the population, and need not hold in the sample. So the statistic must weight its score
        and divide it by its sandwich standard error. The family's copies only give the law of that ratio.
        """


# Of a family


@runtime_checkable
class HasAssumption(Protocol):
    @property
    def assumption(self) -> str:
        """The model, as a clause: "each target column is ...". That of an update replaces that of its family."""


@runtime_checkable
class HasDeclines(Protocol):
    def declines(self, covariates: Covariates) -> str | None:
        """Why `auto` should pass this family over, as a clause: its copies would hardly move on these data.

        It is never asked of a family that the user names. To keep the test exact, go only by what the data share
        with their copies, such as the given columns, and not by the target's own values.
        """


@runtime_checkable
class HasFitResponse(Protocol):
    def fit_response(self, request: FitRequest) -> ResponseFit:
        """Of a model: the fit that becomes `Context.fit`, and whose terms become `Covariates.followed_terms`."""


@runtime_checkable
class HasFollowedColumns(Protocol):
    def followed_columns(self, given: Columns, response: Response) -> Ints:
        """Of a model: the positions of the few among many given columns that the response follows."""


@runtime_checkable
class HasDiagnose(Protocol):
    def diagnose(self, covariates: Covariates, updates: Sequence[Any]) -> Iterable[str]:
        """Findings of a quick check of the model: each a warning, or a `Note`. `updates` are the family's own."""


@runtime_checkable
class HasFuse(Protocol):
    def fuse(self, steps: Sequence[Any]) -> Callable[[Floats, Generator], object] | None:
        """A quicker way f(state, rng) to apply these updates in turn.

        f overwrites the states with what their `redraw` would give from the same random numbers.
        """


@runtime_checkable
class HasLearnGraph(Protocol):
    def learn_graph(self, columns: Columns, *, blocks: Sequence[Ints], penalty: float | None) -> ArrayLike:
        """Edges (m, 2) as positions in `columns`, for `mscrt_core.learn_graph`.

        A learner that also takes `registry` or `progress` is given them.
        """


@runtime_checkable
class HasSimulate(Protocol):
    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, Any]:
        """A table that follows the model, and its graph or None, for `testing.check_family`."""


@runtime_checkable
class HasStructures(Protocol):
    @property
    def structures(self) -> Collection[str]:
        """The kinds of `layout.structure` that its copies respect, among "clusters", "time", "panel", "related".

        Default: none. The family is refused for any other kind. Where there is a `layout.baseline`, `auto` takes only
        a family that lists "start-stop".
        """


@runtime_checkable
class HasSimulateDependent(Protocol):
    def simulate_dependent(self, structure: Structure, rng: Generator) -> tuple[pd.DataFrame, Any]:
        """Like `simulate`, with rows that depend on each other as `structure` says, the first column's strongly."""


# Of a local update


@runtime_checkable
class HasExact(Protocol):
    @property
    def exact(self) -> bool:
        """False if the update is only approximately reversible. Default: True."""


@runtime_checkable
class HasModelFree(Protocol):
    @property
    def model_free(self) -> bool:
        """True if the update is exact whatever the law of the columns. Default: False."""


@runtime_checkable
class HasNote(Protocol):
    @property
    def note(self) -> str:
        """A sentence for `result.notes`: what was done on the user's behalf, or is merely worth knowing."""


@runtime_checkable
class HasIndependent(Protocol):
    @property
    def independent(self) -> bool:
        """True if a redraw does not depend on the state, so that it is made in one sweep only. Default: False."""


@runtime_checkable
class HasStuck(Protocol):
    @property
    def stuck(self) -> str:
        """Why the columns might not move and what to do, shown if they do not."""


@runtime_checkable
class HasDrawSummaries(Protocol):
    def draw_summaries(self, count: int, rng: Generator) -> Summarize:
        """Draw `count` copies only to summarize them. Return a function from directions (n, k) to their `Summaries`.

        These must have the law of the summaries of what `redraw` gives, for the update's own columns. It is used
        where this is the family's only update, and is `independent`. Calls of the function need not agree.
        """


@runtime_checkable
class HasProjectionTail(Protocol):
    def projection_tail(self, direction: Floats, value: float) -> float:
        """For such an update of one column: the chance that a copy's projection on `direction` (n,) reaches `value`."""


# Of a statistic, and of its scorer


@runtime_checkable
class HasResponses(Protocol):
    @property
    def responses(self) -> Collection[str]:
        """The forms of response that it takes (see `Response.form`); none for a goodness-of-fit statistic.

        Default: continuous, binary, multiclass and count.
        """


@runtime_checkable
class HasLeftover(Protocol):
    @property
    def leftover(self) -> Floats:
        """For a scorer that adjusts for the given columns: the residuals (n, k) through which it reads the response.

        The model check then warns only of what is still in them. It trusts such a scorer to allow for unequal
        noise, and for censoring.
        """


@runtime_checkable
class HasSummaryScorer(Protocol):
    @property
    def summary_scorer(self) -> SummaryScorer | None:
        """For a scorer that reads a candidate only along a few directions: the same scorer in that form."""


@runtime_checkable
class HasLargeSampleScores(Protocol):
    def large_sample_scores(self, observed: Floats, count: int, rng: Generator) -> Floats:
        """For a scorer, where `layout.large_sample`: the score of the target (n, t), and `count` draws of its null law.

        They take the place of the copies' scores, and the test is then approximate.
        """


@runtime_checkable
class HasBlame(Protocol):
    def blame(self, candidate: Floats) -> Floats:
        """For the scorer of a goodness-of-fit statistic: map (n, t) to the evidence (t, t) for each missing edge."""


# Of a procedure


@runtime_checkable
class HasAdjustedPvalues(Protocol):
    def adjusted_pvalues(self, pvalues: Floats) -> Floats:
        """For each p-value, in their order, the least level at which `select` takes it, and at most 1."""


# Of a procedure, for `testing.check_procedure`


@runtime_checkable
class HasErrorRate(Protocol):
    @property
    def error_rate(self) -> str:
        """What it controls: "fdr" (the default) or "fwer"."""


@runtime_checkable
class HasDependence(Protocol):
    @property
    def dependence(self) -> str:
        """Among which p-values it does: "independent" (the default), "positive" or "any"."""


# Of a reader


@runtime_checkable
class HasReadGraph(Protocol):
    def read_graph(self, path: Path, request: ReadRequest) -> pd.DataFrame:
        """An edge list with the columns source and target, for --graph. A target of None declares a lone node."""


@runtime_checkable
class HasReadGroups(Protocol):
    def read_groups(self, path: Path, request: ReadRequest) -> Mapping[str, Sequence[str]]:
        """The columns of each group, for --groups and --blocks."""


@runtime_checkable
class HasMatchRows(Protocol):
    def match_rows(self, data: pd.DataFrame, other: pd.DataFrame, file: str, **options: Any) -> Any:
        """The `engine.Match` of the data's rows in another table. The options are those of `Match.of`."""


@runtime_checkable
class HasCompanions(Protocol):
    def companions(self, path: Path) -> Iterable[Path]:
        """The other files that are read with this one, which no output may then overwrite."""


@runtime_checkable
class HasWrite(Protocol):
    def write(self, frame: pd.DataFrame, path: Path) -> None:
        """Save a table without its index, for --output."""
