"""One target of a screen against its responses: the copies are drawn once, and every pair scores them."""

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np
from attrs import Factory, define, evolve
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.statistic import Context, Statistic
from mscrt_core._contract.summaries import Summarize, SummaryScorer, summarizing
from mscrt_core._engine.chain import Chain, block_sizes, repeat, start_chain
from mscrt_core._engine.context import delegate
from mscrt_core._engine.mobility import column_mobility, mobility_warnings
from mscrt_core._engine.parallel import Cancellation
from mscrt_core._engine.pvalues import Threshold, pvalues
from mscrt_core._engine.scoring import CheckedScorer, equal_to, prepare_scorer, rounding_error
from mscrt_core._engine.settings import BLOCKS, HUB, PILOTS, PREPARE, TAIL, Settings
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.short import stated_tail
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import choose_family, first_fitting, is_auto
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.screen import TargetTests
from mscrt_core._results.tails import tail_pvalue

# Sums that are taken in another order differ by this share of a score, or of 1.
_ROUNDING = 1e-9


@define
class _Pair:
    scorer: CheckedScorer
    short: SummaryScorer | None
    threshold: Threshold
    rng: Generator
    scores: list[Floats] = Factory(list)
    reached: int = 0


class Target:
    """A target with its chain. The pilots in short form are drawn once, as they serve any response."""

    def __init__(self, covariates: Covariates, settings: Settings) -> None:
        self._covariates, self._settings = covariates, settings
        family, _ = choose_family(settings.family, covariates, settings.registry)
        self.chain: Chain = start_chain(family, covariates, settings.sweeps, settings.stream(HUB))
        self._observed = repeat(covariates.target, 1)
        self._summarize_observed = summarizing(self._observed)
        self._pilots: dict[int, Summarize] = {}
        self._statistics: dict[object, Chosen[Statistic]] = {}

    def prepare(self, fits: SharedFits, rng: Generator, *, default: bool = False) -> CheckedScorer:
        """With `default`, the statistic that `auto` takes."""
        assert fits.response is not None
        layout, registry = evolve(self._covariates.layout, response=fits.response.kind), self._settings.registry
        if (key := (layout.response, default)) not in self._statistics:
            wanted = "auto" if default else self._settings.statistic
            self._statistics[key] = first_fitting("statistic", wanted, layout, registry)
        services = partial(delegate, registry), self._summarize_pilots
        context = Context(layout, self._covariates.given, fits.response, self.chain.draw, fits, *services)
        return prepare_scorer(self._statistics[key], context, rng)

    def test(self, responses: Mapping[int, SharedFits | None], cancellation: Cancellation) -> TargetTests:
        """A response of None is constant. Its pair gets p = 1, as do all pairs of a frozen target."""
        columns, chain = self._covariates.layout.target, self.chain
        mobility = column_mobility(self._observed[0], chain.hub[None], columns, self._covariates.layout.structure)
        pairs = {k: self._start(k, fits) for k, fits in responses.items() if fits and mobility.any()}
        for short in (True, False):
            self._score([pair for pair in pairs.values() if (pair.short is not None) == short], short, cancellation)
        rows = [
            self._finish(pairs[k], fits) if fits and k in pairs else (1, 1, np.nan, np.nan)
            for k, fits in responses.items()
        ]
        plain, randomized, tails, estimates = np.array(rows, dtype=float).T.tolist()
        return TargetTests(
            plain,
            randomized,
            tails,
            estimates,
            kinds=[fits.response.kind if fits and fits.response else "constant" for fits in responses.values()],
            family=chain.family.name,
            statistics=list(dict.fromkeys(pair.scorer.statistic.name for pair in pairs.values())),
            validity=chain.validity,
            assumption=chain.assumption,
            warnings=list(mobility_warnings(mobility, columns, chain.traits)),
        )

    def _summarize_pilots(self, count: int, rng: Generator) -> Summarize:
        if count not in self._pilots:
            self._pilots[count] = self.chain.summarize(count, self._settings.stream(PILOTS, count))
        return self._pilots[count]

    def _start(self, number: int, fits: SharedFits) -> _Pair:
        rng = self._settings.stream(PREPARE, number)
        scorer = self.prepare(fits, rng)
        if short := scorer.summary_scorer:
            score = float(short.score(self._summarize_observed(short.directions))[0])
            return _Pair(scorer, short, Threshold(score, _ROUNDING), rng)
        score = float(scorer(self._observed)[0])
        return _Pair(scorer, None, Threshold(score, rounding_error(scorer, self.chain.hub, rng)), rng)

    def _score(self, pairs: Sequence[_Pair], short: bool, cancellation: Cancellation) -> None:
        chain, settings = self.chain, self._settings
        for number, size in enumerate(block_sizes(settings.copies, chain.hub.size, short=short and chain.short)):
            if not pairs:
                return
            rng = settings.stream(BLOCKS, number)
            summarize, copies = cache(partial(chain.summarize, size, rng)), cache(partial(chain.draw, size, rng))
            same = np.empty(0, np.intp) if short else equal_to(self._observed[0], copies())
            for pair in pairs:
                if cancellation.requested:
                    raise KeyboardInterrupt
                scores = pair.short.score(summarize()(pair.short.directions)) if pair.short else pair.scorer(copies())
                scores[same] = pair.threshold.observed
                pair.scores.append(scores)
                pair.reached += len(pair.threshold.reached(scores))
            pairs = [pair for pair in pairs if pair.reached < (settings.early_stop or np.inf)]

    def _finish(self, pair: _Pair, fits: SharedFits) -> tuple[float, float, float, float]:
        scores, beyond = np.concatenate(pair.scores), None
        ranked = pvalues(pair.threshold, scores, self._settings.early_stop, 1 - pair.rng.random())
        if not ranked.reached:
            stated = stated_tail(pair.scorer, self.chain, self._observed[0], self._settings.stream(TAIL))
            beyond = tail_pvalue(pair.threshold.observed, scores, stated)
        return ranked.plain, ranked.randomized, np.nan if beyond is None else beyond, self._estimate(pair, fits)

    def _estimate(self, pair: _Pair, fits: SharedFits) -> float:
        """A statistic that has no estimate of its own borrows that of the default."""
        scorer, observed = pair.scorer, self._covariates.target
        found = capabilities.estimate_effect(scorer.statistic, scorer.scorer, observed)
        if found is None and not is_auto(self._settings.statistic):
            try:
                scorer = self.prepare(fits, pair.rng, default=True)
            except InputError:
                return np.nan
            found = capabilities.estimate_effect(scorer.statistic, scorer.scorer, observed)
        return np.nan if found is None else found
