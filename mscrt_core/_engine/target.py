"""A target with its copies, and the steps of every test: choose, start the chain, prepare, score, rank."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from attrs import evolve
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns, read_only
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.model import FitRequest, ResponseFit
from mscrt_core._contract.response import ResponseForm
from mscrt_core._contract.statistic import Context, Statistic
from mscrt_core._contract.summaries import Summarize, SummaryScorer
from mscrt_core._data.study import Study
from mscrt_core._engine.blocks import Blocks, Scoring
from mscrt_core._engine.chain import block_sizes, repeat, start_chain
from mscrt_core._engine.fitting import Fitting
from mscrt_core._engine.mobility import column_mobility, mobility_warnings
from mscrt_core._engine.options import BLOCKS, HUB, PREPARE, PROBE, TAIL, TIES, Options
from mscrt_core._engine.pvalues import Ranking, Threshold, rank
from mscrt_core._engine.scoring import CheckedScorer, delegate, equal_to, prepare_scorer, rounding_error
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.short import LARGE_SAMPLE, large_sample_scores, short_scorer, stated_tail, summary_thresholds
from mscrt_core._registry.choice import choose_family, first_fitting, is_auto
from mscrt_core._registry.chosen import Chosen

# So many spare copies measure the mobility and serve the checks, or the fewest where they are large.
_MOST_SPARE = 16
_FEWEST_SPARE = 4
_SPARE_CELLS = 2**20
_ENOUGH_EVENTS = "; there are enough events for a sandwich variance by subject"
_WEIGHTED = "; the sample is large enough for a weighted score to be nearly normal"
_DRAWN_SCORES = (
    f"With more than {LARGE_SAMPLE:,} rows, the p-value comes from a large-sample approximation. Naming a statistic "
    "(statistic=, --statistic) simulates the target instead, which takes longer."
)
_OR_ADJUSTED = "or else the regression of the response on the given columns is right"


class Target:
    """Some columns with the chain that draws their copies. One set of copies serves any number of responses.

    Args:
        study: the data.
        columns: positions in `study.table`. Or else `Columns` of the same rows, which are then tested given all of
            that table, as one of the many targets of a screen.
        options: the family, statistic, copies and seed.
        fits: those of the one response that the copies are for. A family that `auto` takes is then shown the terms
            that this response follows.

    Attributes:
        covariates (Covariates): what the family was shown.
        given (Columns): the given columns in the labelled rows.
        observed (Floats): the target (n, t) in the labelled rows.
        family (str): the name of the family that runs.
        chosen (bool): whether `auto` took it.
        validity (str): "model-free", "model" or "approximate".
        assumption (str): what that rests on, as a clause that follows `study.rows_assumed`.
        mobility (Floats): for each column, the share of its variation that the copies redraw.
        warnings (list[str]): of columns that hardly move.
        notes (list[str]): why `auto` took the family, and what its updates remark.

    Examples:
        >>> from mscrt_core.engine import Options, SharedFits, Target, load
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> options = Options.of({"statistic": "lm-ssr", "copies": 99, "rng": 0})
        >>> study = load(data.X, data.y, {"target": data.target}, options)
        >>> target = Target(study, study.targets[0], options)
        >>> target.rank({0: target.prepare(SharedFits.of(study, options))})[0].pvalue
        0.01
    """

    def __init__(self, study: Study, columns: Ints | Columns, options: Options, fits: SharedFits | None = None) -> None:
        self._options = options
        self._statistics: dict[object, Chosen[Statistic]] = {}
        self._spare: Floats | None = None
        self.covariates = study._covariates(columns, options.registry)
        layout = self.covariates.layout
        self.given = self.covariates.given._take_rows(slice(study.labelled))
        self._fits = fits
        automatic = is_auto(options.family) and is_auto(options.statistic) and study.strata is None
        self._large_sample = automatic and study.labelled > LARGE_SAMPLE
        self._fitting = fits and self._new_fitting(fits)
        if adjusts := self._fitting and is_auto(options.family):
            self.covariates = evolve(self.covariates, followed=self._fitting)
        response = fits.response if fits else study.response
        family, why = choose_family(options.family, self.covariates, options.registry)
        self._chain = chain = start_chain(family, self.covariates, options.sweeps, options.stream(HUB))
        self.observed = read_only(repeat(self.covariates.target, 1)[0, : study.labelled])
        self.family = family.name
        self.chosen = is_auto(options.family)
        self.validity = "approximate" if study._graph_saw_rows or study.doubted else chain.validity
        self.assumption = (
            chain.assumption + "; learning the graph from these same rows did not overfit it" * study._graph_saw_rows
        )
        if response is not None and response.subjects is not None:
            self.validity = "approximate"
            self.assumption = self.assumption + _ENOUGH_EVENTS
        if study.weights is not None:
            self.validity = "approximate"
            self.assumption = self.assumption + _WEIGHTED
        # Copies that need no model of the target have no use for its terms.
        fit = self._fitting.fit(reads_target=chain.validity != "model-free") if adjusts and self._fitting else None
        if doubt := fit.doubt if fit else "":
            self.validity = "approximate"
            self.assumption += "" if _OR_ADJUSTED in self.assumption else f", {_OR_ADJUSTED}"
        self.mobility = column_mobility(
            self.observed, self._probes()[:, : study.labelled], layout.target, study.structure
        )
        self.warnings = list(mobility_warnings(self.mobility, self.observed, layout.target, chain.traits))
        self.notes = [f"The target was simulated with the family {family.name!r}, {why}."] if why else []
        self.notes += dict.fromkeys(update.note for update in chain.traits if update.note)
        self.notes += [f"The test is approximate, as {doubt}."] if doubt else []

    @staticmethod
    def methods(
        study: Study,
        columns: Ints | Columns,
        options: Options,
        kinds: Sequence[ResponseForm | None],
        *,
        settle: bool = False,
    ) -> list[str]:
        """Refuse, at little cost, a target that no family or statistic serves for these `kinds` of response.

        Return the names of the family and of each kind's statistic. `auto` may yet pass over that family for
        one whose copies move more; with `settle`, that is found out too.
        """
        covariates = study._covariates(columns, options.registry)
        if settle:
            family, _ = choose_family(options.family, covariates, options.registry)
        else:
            family = first_fitting("family", options.family, covariates.layout, options.registry)
        layouts = (evolve(covariates.layout, rows=study.labelled, response=kind) for kind in kinds)
        statistics = (first_fitting("statistic", options.statistic, layout, options.registry) for layout in layouts)
        return [family.name, *(statistic.name for statistic in statistics)]

    @property
    def spare(self) -> Floats:
        """A few copies (count, rows, t) that no test ranks, with any unlabeled rows."""
        if self._spare is None:
            cells = self._chain.hub.size
            rng = self._options.stream(PROBE)
            count = min(_MOST_SPARE, max(_FEWEST_SPARE, _SPARE_CELLS // cells))
            self._spare = read_only(np.concatenate([self._chain.draw(size, rng) for size in block_sizes(count, cells)]))
        return self._spare

    def fit(self, fits: SharedFits | None = None) -> ResponseFit | None:
        """The test's one fit of its response, or a fit of the response of other `fits`, which has seen no target."""
        fitting = self._fitting if fits is None or fits is self._fits else self._new_fitting(fits)
        return fitting.fit() if fitting else None

    def draw(self, count: int, rng: Generator) -> Floats:
        """Draw copies (count, n, t) of the labelled rows."""
        return self._chain.draw(count, rng)[:, : len(self.observed)]

    def blocks(self, count: int, rng: Generator | int = BLOCKS) -> Iterator[Floats]:
        """Draw `count` copies in blocks that fit in memory, by default those that a test ranks.

        A number as `rng` is a purpose of `Options.stream`.
        """
        for number, size in enumerate(block_sizes(count, self._chain.hub.size)):
            yield self.draw(size, self._options.stream(rng, number) if isinstance(rng, int) else rng)

    def prepare(self, fits: SharedFits, number: int = 0, statistic: str | None = None) -> CheckedScorer:
        """Prepare the options' statistic, or the one named, for the response of `fits`, the `number`-th.

        The scorer also has `statistic.name` and the residuals `leftover`, or None.
        """
        options = self._options
        context = self._context(fits)
        if (key := (context.layout.response, statistic)) not in self._statistics:
            wanted = statistic or options.statistic
            self._statistics[key] = first_fitting("statistic", wanted, context.layout, options.registry)
        return prepare_scorer(self._statistics[key], context, options.stream(PREPARE, number))

    def rank(self, scorers: dict[int, CheckedScorer]) -> dict[int, Ranking]:
        """Rank the data among the copies by each scorer. The keys are the numbers that `prepare` was given.

        Each ranking has `pvalue`, `randomized_pvalue`, `tail_pvalue`, `score`, `scores` and `reached`.
        """
        thresholds = cache(partial(summary_thresholds, self.observed))
        tests = dict[int, Scoring]()
        scores = dict[int, Floats]()
        for number, scorer in scorers.items():
            drawn = large_sample_scores(scorer, self.observed, self._options, number) if self._large_sample else None
            if drawn is None:
                tests[number] = self._start(scorer, thresholds)
                continue
            tests[number] = Scoring(scorer, None, Threshold(float(drawn[0])), drawn=True)
            scores[number] = drawn[1:]
            if _DRAWN_SCORES not in self.notes:
                self.validity = "approximate"
                self.notes = [*self.notes, _DRAWN_SCORES]
        for short in (True, False):
            if alike := {j: test for j, test in tests.items() if not test.drawn and bool(test.short) == short}:
                scores |= Blocks(
                    self._chain, self.observed, self._options, alike, self._summarizer() if short else None
                ).scores()
        return {number: self._finish(number, test, scores[number]) for number, test in tests.items()}

    def _shown(self, fits: SharedFits) -> Layout:
        form = fits.response.form if fits.response else None
        return evolve(self.covariates.layout, rows=self.given.rows, response=form, large_sample=self._large_sample)

    def _new_fitting(self, fits: SharedFits) -> Fitting | None:
        given = self.given
        options = self._options
        if fits.response is None or not (models := options._models(fits.response)):
            return None
        target = self.covariates.target[: given.rows]
        request = FitRequest(
            self._shown(fits), given, fits.response, target, partial(fits.fit, given=given), options.learner
        )
        return Fitting(models, request, self.covariates.layout.rows)

    def _context(self, fits: SharedFits) -> Context:
        """What a statistic is shown, with the engine's services handed in as functions."""
        shown = self._shown(fits)
        summarize = self._pilot_summaries if shown.rows == self.covariates.layout.rows else None
        delegating = partial(delegate, self._options.registry)
        fit = cache(partial(self.fit, fits))
        return Context(shown, self.given, fits.response, self.draw, fits, delegating, summarize, fit)

    def _start(self, scorer: CheckedScorer, thresholds: Callable[[], Callable[[SummaryScorer], Threshold]]) -> Scoring:
        if short := self._short_form(scorer):
            return Scoring(scorer, short, thresholds()(short))
        score = float(scorer(self.observed[None])[0])
        rounding = rounding_error(scorer, self._probes()[0, : len(self.observed)], self._options.stream(PROBE, 1))
        return Scoring(scorer, None, Threshold(score, rounding))

    def _finish(self, number: int, test: Scoring, scores: Floats) -> Ranking:
        options = self._options
        ranking = rank(test.threshold, scores, options.early_stop, 1 - options.stream(TIES, number).random())
        return ranking if ranking.reached else self._with_tail(ranking, test)

    # A study of very many tests may override the following, to spend less on each.

    def _probes(self) -> Floats:
        """The copies that measure the mobility and the rounding error."""
        return self.spare

    def _summarizer(self) -> Callable[[int, Generator], Summarize]:
        return self._chain.summarize

    def _pilot_summaries(self, count: int, rng: Generator) -> Summarize:
        return self._chain.summarize(count, rng)

    def _short_form(self, scorer: CheckedScorer) -> SummaryScorer | None:
        # Only whole copies can be seen to equal the data, so a target that cannot move stays on that path.
        unmoved = equal_to(self.covariates.target, self._chain.hub[None]).size
        return None if unmoved else short_scorer(scorer, self._chain)

    def _with_tail(self, ranking: Ranking, test: Scoring) -> Ranking:
        tail = None
        for entry in self._options.registry._ranked("tail")[:1]:
            if test.drawn:
                tail = entry.factory(ranking.score, ranking.scores)
            else:
                stated = stated_tail(test.scorer, self._chain, self.observed, self._options.stream(TAIL))
                tail = entry.factory(ranking.score, ranking.scores, stated, self, test.scorer)
        return evolve(ranking, stated_tail=ranking.pvalue if tail is None else tail)
