"""One pass over some hundreds of a family's tables, which the checks of its law share."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import listing
from mscrt_core._engine.chain import Chain, repeat, start_chain
from mscrt_core.testing import _summaries
from mscrt_core.testing._scenarios import Case, plainest, scenarios, visit
from mscrt_core.testing._subject import ROUNDING, Subject

# The fewest with which a test can reject at 0.1.
_COPIES = 9
# Tables for each scenario. Some ten in a row must rank the data first before that passes for more than chance, so a
# gross fault shows in one scenario within the model, and outside it in the two that differ only in their rows.
_MODELLED_TABLES = 12
_OTHER_TABLES = 6


@frozen(eq=False)
class Finding:
    """What one table showed. `size` and `ranks` hold the randomized p-value of each summary that the copies vary."""

    traits: tuple[str, ...]
    exact: bool
    size: Mapping[str, float]
    ranks: Mapping[str, float]
    contrasts: Mapping[tuple[str, int], Floats]


@lru_cache(maxsize=1)
def findings(subject: Subject) -> list[Finding]:
    plainest(subject)
    every = scenarios(subject)
    look = partial(_examine, subject)
    modelled = visit(subject, look, (each for each in every if each.modelled), _MODELLED_TABLES)
    return modelled + visit(subject, look, (each for each in every if not each.modelled), _OTHER_TABLES)


def _examine(subject: Subject, case: Case) -> Finding:
    chain = start_chain(subject.chosen, case.covariates, 1, case.rng)
    candidates = np.concatenate([case.covariates.target[None], chain.draw(_COPIES, case.rng)])
    size = _summaries.with_given_neighbours(case, candidates)
    summaries = _summaries.within_the_target(case, candidates)
    if case.scenario.modelled:
        summaries |= _summaries.of_the_model(case, candidates)
    contrasts = dict(_contrasts(case, chain)) if case.scenario.modelled else {}
    return Finding(case.traits, chain.exact, _pvalues(size, case.rng), _pvalues(summaries, case.rng), contrasts)


def _pvalues(summaries: Mapping[str, Floats], rng: Generator) -> dict[str, float]:
    if not summaries:
        return {}
    scores = np.array(list(summaries.values()))
    gaps = scores - scores[:, :1]
    above = (gaps > ROUNDING).sum(axis=1)
    ties = (np.abs(gaps) <= ROUNDING).sum(axis=1)
    pvalues = (above + rng.random(len(scores)) * ties) / scores.shape[1]
    # What the copies keep says nothing, and would only water down the tables in which they do not.
    varied = np.ptp(scores, axis=1) > ROUNDING
    return {label: p for label, p, keep in zip(summaries, pvalues.tolist(), varied.tolist(), strict=True) if keep}


def _contrasts(case: Case, chain: Chain) -> Iterator[tuple[tuple[str, int], Floats]]:
    """Two updates of the same columns are numbered apart, as they start from one table and so are dependent."""
    before = case.covariates.target
    target = case.covariates.layout.target
    seen = Counter[str]()
    for update, traits in zip(chain.updates, chain.traits, strict=True):
        if traits.exact:
            after = repeat(before, 1)
            after[:, :, list(update.columns)] = update.redraw(after, case.rng)
            names = listing(sorted((target[j].name for j in update.columns), key=str))
            seen[names] += 1
            yield (names, seen[names]), _summaries.time_contrasts(case, before, after[0])
