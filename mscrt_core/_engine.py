"""One test from start to end: choose, start the chain, prepare, score in blocks, rank."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core._chain import Chain, block_sizes, repeat, start_chain
from mscrt_core._checks import MAX_COPIES, MAX_SWEEPS, whole_number
from mscrt_core._choice import Chosen, FamilyLike, StatisticLike, choose_family, choose_statistic
from mscrt_core._context import Context, Covariates
from mscrt_core._mobility import column_mobility, mobility_warnings
from mscrt_core._parallel import Cancellation, progress_bar, run_each
from mscrt_core._pvalues import Threshold, pvalues
from mscrt_core._registry import Registry
from mscrt_core._result import Result
from mscrt_core._scoring import CheckedScorer, equal_to, prepare_scorer, rounding_error
from mscrt_core._sharing import SharedFits
from mscrt_core._study import Study
from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Family, Statistic

# Each use of randomness has a stream of its own, so that none shifts the numbers of another.
HUB, PREPARE, BLOCKS, PROBE, TIES, SHARED, SPLIT = range(7)


def _registry_or_default(registry: Registry | None) -> Registry:
    return Registry.default() if registry is None else registry


def _copies(value: object) -> int:
    return whole_number("copies", value, MAX_COPIES)


def _sweeps(value: object) -> int:
    return whole_number("sweeps", value, MAX_SWEEPS)


def _early_stop(value: object) -> int | None:
    return None if value is None else whole_number("early_stop", value, MAX_COPIES)


@frozen
class Settings:
    """The checked options of a test. `group` separates the random numbers of the tests in a selection."""

    seed: int
    family: FamilyLike
    statistic: StatisticLike
    copies: int = field(converter=_copies)
    sweeps: int = field(converter=_sweeps)
    early_stop: int | None = field(converter=_early_stop)
    registry: Registry = field(converter=_registry_or_default)
    group: int = 0

    def stream(self, purpose: int, number: int = 0) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.group, purpose, number)))


@frozen(eq=False)
class Trial:
    """A prepared test: all that a worker needs to draw and score a block."""

    settings: Settings
    chain: Chain
    scorer: CheckedScorer
    observed: Floats
    observed_score: float

    def score_block(self, block: tuple[int, int]) -> Floats:
        number, size = block
        copies = self.chain.draw(size, self.settings.stream(BLOCKS, number))[:, : len(self.observed)]
        scores = self.scorer(copies)
        scores[equal_to(self.observed, copies)] = self.observed_score
        return scores


def shared_fits(study: Study, settings: Settings) -> SharedFits:
    labelled = study.table._take_rows(slice(study.labelled))
    return SharedFits(labelled, study.response, int(settings.stream(SHARED).integers(2**63)))


def choose(study: Study, covariates: Covariates, settings: Settings) -> tuple[Chosen[Family], Chosen[Statistic]]:
    """Settle the family and the statistic, by kinds and shapes alone."""
    family = choose_family(settings.family, covariates.layout)
    return family, choose_statistic(settings.statistic, study.labelled_layout(covariates))


def statistic_context(study: Study, covariates: Covariates, chain: Chain, shared: SharedFits) -> Context:
    rows = study.labelled
    given = covariates.given._take_rows(slice(rows))
    return Context(study.labelled_layout(covariates), given, study.response, partial(_pilots, chain, rows), shared)


def _pilots(chain: Chain, rows: int, count: int, rng: Generator) -> Floats:
    return chain.draw(count, rng)[:, :rows]


def prepare_trial(study: Study, covariates: Covariates, settings: Settings, shared: SharedFits) -> Trial:
    family, statistic = choose(study, covariates, settings)
    chain = start_chain(family, covariates, settings.sweeps, settings.stream(HUB))
    context = statistic_context(study, covariates, chain, shared)
    scorer = prepare_scorer(statistic, context, settings.stream(PREPARE))
    observed = repeat(covariates.target, 1)[:, : study.labelled]
    return Trial(settings, chain, scorer, observed[0], float(scorer(observed)[0]))


def run_test(
    study: Study,
    target: Ints,
    settings: Settings,
    shared: SharedFits,
    *,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    cancellation: Cancellation | None = None,
    check_below: float = 1.0,
) -> tuple[Result, Trial]:
    """The result holds the warnings of this target alone, not those of the study.

    A wrong model misleads by making p too small, so it is checked only where p is at most `check_below`.
    """
    covariates = study.covariates(target, settings.registry)
    trial = prepare_trial(study, covariates, settings, shared)
    columns, chain, rng = covariates.layout.target, trial.chain, settings.stream(PROBE)
    probes = _pilots(chain, study.labelled, next(block_sizes(16, chain.hub.size)), rng)
    threshold = Threshold(trial.observed_score, rounding_error(trial.scorer, probes[0], rng))
    scores = _score_copies(trial, threshold, n_jobs, progress, cancellation or Cancellation())
    ranked = pvalues(threshold, scores, settings.early_stop, 1 - settings.stream(TIES).random())
    mobility = column_mobility(trial.observed, probes, columns)
    exact = all(getattr(update, "exact", True) for update in chain.updates)
    # A goodness-of-fit test is itself the check of the model.
    check = study.response is not None and ranked.randomized <= check_below
    result = Result(
        pvalue=ranked.plain,
        randomized_pvalue=ranked.randomized,
        statistic=trial.observed_score,
        null_distribution=scores[: ranked.copies],
        reached=ranked.reached,
        stopped_early=ranked.stopped_early,
        exact=exact,
        mobility=float(mobility.mean()),
        warnings=(*mobility_warnings(mobility, columns, chain.updates), *_model_warnings(covariates, chain, check)),
        response=study.response_names,
        response_kind=study.response_kind,
        target=tuple(column.name for column in columns),
        given=tuple(column.name for column in covariates.layout.given),
        family=chain.family.name,
        statistic_name=trial.scorer.statistic.name,
        assumption=_assumption(chain),
        rows=study.labelled,
        unlabeled_rows=study.table.rows - study.labelled,
        dropped_rows=study.dropped_rows,
        sweeps=chain.sweeps,
        seed=settings.seed,
    )
    return result, trial


def _score_copies(
    trial: Trial, threshold: Threshold, n_jobs: int | None, progress: bool | None, cancellation: Cancellation
) -> Floats:
    copies, early_stop = trial.settings.copies, trial.settings.early_stop
    scores = np.empty(copies)
    done = reached = 0

    def receive(block: Floats) -> bool:
        nonlocal done, reached
        if cancellation.requested:
            raise KeyboardInterrupt
        scores[done : done + len(block)] = block
        done += len(block)
        reached += len(threshold.reached(block))
        advance(len(block))
        return early_stop is None or reached < early_stop

    with progress_bar(copies, "copies", progress) as advance:
        blocks = enumerate(block_sizes(copies, trial.chain.hub.size))
        run_each(Trial.score_block, trial, blocks, receive, n_jobs)
    return scores if done == copies else scores[:done].copy()


def _model_warnings(covariates: Covariates, chain: Chain, check: bool) -> Iterator[str]:
    if inexact := [update for update in chain.updates if not getattr(update, "exact", True)]:
        names = dict.fromkeys(repr(covariates.layout.target[j].name) for update in inexact for j in update.columns)
        yield f"The copies of {', '.join(names)} are approximate, so the p-value is not exact."
    if check and chain.updates and hasattr(chain.family.plugin, "diagnose"):
        with chain.family.running():
            yield from list(chain.family.plugin.diagnose(covariates, chain.updates))


def _assumption(chain: Chain) -> str:
    default = getattr(chain.family.plugin, "assumption", f"the target follows the model of {chain.family.name}")
    clauses = dict.fromkeys(getattr(update, "assumption", default) for update in chain.updates) or [default]
    return f"The rows are independent draws, and {'; '.join(clauses)}."
