"""One test from start to end: choose, start the chain, prepare, score in blocks, rank."""

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.layout import Covariates
from mscrt_core._contract.summaries import SummaryScorer
from mscrt_core._data.study import Study
from mscrt_core._engine.chain import Chain, block_sizes, repeat, start_chain
from mscrt_core._engine.checks import check_model
from mscrt_core._engine.context import statistic_context
from mscrt_core._engine.dependence import rows_assumed, scope, unseen_warnings
from mscrt_core._engine.mobility import column_mobility, mobility_warnings
from mscrt_core._engine.parallel import Cancellation, progress_bar, run_each
from mscrt_core._engine.pvalues import Threshold, pvalues
from mscrt_core._engine.scoring import CheckedScorer, equal_to, prepare_scorer, rounding_error
from mscrt_core._engine.settings import BLOCKS, HUB, PREPARE, PROBE, SHARED, TAIL, TIES, Settings
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.short import short_scorer, stated_tail
from mscrt_core._registry.choice import choose_family, first_fitting
from mscrt_core._results.result import Result

_CENSORING = (
    " Censoring does not follow the target; where it does, the default statistic holds the level approximately."
)


@frozen(eq=False)
class Trial:
    """A prepared test: all that a worker needs to draw and score a block."""

    settings: Settings
    chain: Chain
    scorer: CheckedScorer
    observed: Floats
    observed_score: float
    notes: tuple[str, ...]
    short: SummaryScorer | None

    def score_block(self, block: tuple[int, int]) -> Floats:
        size, rng = block[1], self.settings.stream(BLOCKS, block[0])
        if self.short:
            return self.short.score(self.chain.summarize(size, rng)(self.short.directions))
        copies = self.chain.draw(size, rng)[:, : len(self.observed)]
        scores = self.scorer(copies)
        scores[equal_to(self.observed, copies)] = self.observed_score
        return scores


def shared_fits(study: Study, settings: Settings) -> SharedFits:
    labelled = study.table._take_rows(slice(study.labelled))
    return SharedFits(labelled, study.response, int(settings.stream(SHARED).integers(2**63)), same_given=study.marginal)


def prepare_trial(study: Study, covariates: Covariates, settings: Settings, shared: SharedFits) -> Trial:
    family, why = choose_family(settings.family, covariates, settings.registry)
    statistic = first_fitting("statistic", settings.statistic, study.labelled_layout(covariates), settings.registry)
    chain = start_chain(family, covariates, settings.sweeps, settings.stream(HUB))
    context = statistic_context(study, covariates, chain, shared, settings.registry)
    scorer = prepare_scorer(statistic, context, settings.stream(PREPARE))
    observed = repeat(covariates.target, 1)[:, : study.labelled]
    notes = [f"auto took the family {family.name!r} (validity: {chain.validity}) {why}."] if why else []
    notes += dict.fromkeys(update.note for update in chain.traits if update.note)
    # Only whole copies can be seen to equal the data, so a frozen target stays on that path.
    short = None if equal_to(covariates.target, chain.hub[None]).size else short_scorer(scorer, chain)
    return Trial(settings, chain, scorer, observed[0], float((short or scorer)(observed)[0]), tuple(notes), short)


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
    """The result holds the warnings and notes of this target alone, not those of the study.

    A wrong model misleads by making p too small, so it is checked only where p is at most `check_below`.
    """
    covariates = study.covariates(target, settings.registry)
    trial = prepare_trial(study, covariates, settings, shared)
    columns, chain, rng = covariates.layout.target, trial.chain, settings.stream(PROBE)
    probes = np.concatenate([chain.draw(size, rng) for size in block_sizes(_probes(chain.hub.size), chain.hub.size)])
    threshold = Threshold(trial.observed_score, rounding_error(trial.scorer, probes[0, : study.labelled], rng))
    scores = _score_copies(trial, threshold, n_jobs, progress, cancellation or Cancellation())
    ranked = pvalues(threshold, scores, settings.early_stop, 1 - settings.stream(TIES).random())
    mobility = column_mobility(trial.observed, probes[:, : study.labelled], columns, study.structure)
    check = ranked.randomized <= check_below
    misfits, remarks = check_model(study, covariates, chain, trial.scorer, probes) if check else ([], [])
    result = Result(
        pvalue=ranked.plain,
        randomized_pvalue=ranked.randomized,
        statistic=trial.observed_score,
        null_distribution=scores[: ranked.copies],
        reached=ranked.reached,
        stopped_early=ranked.stopped_early,
        exact=chain.exact,
        validity=chain.validity,
        mobility=float(mobility.mean()),
        warnings=(
            *mobility_warnings(mobility, columns, chain.traits),
            *unseen_warnings(study, covariates, probes),
            *misfits,
        ),
        notes=(*trial.notes, *remarks),
        response=study.response_names,
        response_kind=study.response_kind,
        target=tuple(column.name for column in columns),
        given=tuple(column.name for column in covariates.layout.given),
        family=chain.family.name,
        statistic_name=trial.scorer.statistic.name,
        assumption=f"{rows_assumed(study.structure)}, and {chain.assumption}."
        + _CENSORING * (study.response_kind == "survival"),
        rows=study.labelled,
        unlabeled_rows=study.table.rows - study.labelled,
        dropped_rows=study.dropped_rows,
        sweeps=chain.sweeps,
        seed=settings.seed,
        structure=study.structure.kind if study.structure else None,
        scope=scope(study, covariates.target),
        stated_tail=None if ranked.reached else stated_tail(trial.scorer, chain, trial.observed, settings.stream(TAIL)),
    )
    return result, trial


def _probes(cells: int) -> int:
    """The spare copies that measure mobility and check the model: 16, or as few as 4 where they are large."""
    return min(16, max(4, 2**20 // cells))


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
        blocks = enumerate(block_sizes(copies, trial.chain.hub.size, short=trial.short is not None))
        run_each(Trial.score_block, trial, blocks, receive, n_jobs)
    return scores if done == copies else scores[:done].copy()
