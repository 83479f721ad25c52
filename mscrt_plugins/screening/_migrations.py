"""The resume files of release 0.2, whose records do not name their pairs. No other module knows that format."""

import numpy as np
from attrs import evolve

from mscrt_core.arrays import Ints
from mscrt_core.engine import Journal, Options, is_auto
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._records import Drawn, Scanned


def began_in_0_2(journal: Journal[Scanned | Drawn]) -> bool:
    """That release dropped a row with any gap for all pairs, and did not read the order of a Categorical."""
    return any(each.pairs is None for each in journal.finished.values())


def name_the_pairs(journal: Journal[Scanned | Drawn], pairs: Pairs, options: Options) -> None:
    """A record held the pairs that one target had in one pass over the responses, and was numbered in that order."""
    numbers_per_row = 3 if is_auto(options.statistic) and not pairs.study.structure else 48
    responses_per_pass = int(np.clip(2**27 // (numbers_per_row * pairs.study.labelled), 1, 4096))
    targets, responses = pairs.numbers.T
    passes = np.unique(responses, return_inverse=True)[1] // responses_per_pass
    order = np.lexsort((responses, targets, passes))
    units: list[Ints] = np.split(order, np.flatnonzero(np.diff(targets[order]) | np.diff(passes[order])) + 1)
    for number, each in journal.finished.items():
        if isinstance(each, Drawn) and each.pairs is None:
            journal.require(number < len(units) and len(units[number]) == len(each.kinds))
            journal.finished[number] = evolve(each, pairs=units[number].tolist())
