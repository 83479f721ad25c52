"""What a screen says of its pairs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from mscrt_core import Note
from mscrt_core.display import count, listing
from mscrt_plugins.screening._findings import Findings

_SHOWN = 3


def _listed(table: pd.DataFrame, at: object) -> str:
    return listing(table.loc[at, ["target", "response"]].itertuples(index=False, name=None), _SHOWN)


def _by_message(table: pd.DataFrame, messages: Mapping[int, Sequence[str]], noun: str) -> Iterator[str]:
    """Each of the first few messages once, with the pairs that have it."""
    sharing: dict[str, list[int]] = {}
    for position, own in messages.items():
        for message in own:
            sharing.setdefault(message, []).append(position)
    for message, positions in list(sharing.items())[:_SHOWN]:
        yield f"Pair{'s' * (len(positions) > 1)} {_listed(table, positions)}: {message}"
    if rest := sorted({position for each in list(sharing.values())[_SHOWN:] for position in each}):
        yield f"The pairs {_listed(table, rest)} also have {noun}. Screen them alone (pairs=, --pairs) to see those."


def pair_repairs(table: pd.DataFrame, found: Findings) -> tuple[str, ...]:
    return tuple(_by_message(table, dict(sorted(found.repairs.items())), "repairs"))


def pair_remarks(table: pd.DataFrame, found: Findings) -> Iterator[str]:
    pairs = partial(_listed, table)
    # The checks have also seen the best pair, whose warnings may be of the whole table.
    checked = table.loc[sorted(found.warnings)].sort_values("pvalue", kind="stable")
    checked = checked.index[checked["selected"] | (checked["pvalue"] == table["pvalue"].min())]
    yield from _by_message(table, {position: found.warnings[position] for position in checked}, "warnings")
    if found.repairs and not found.examined.all():
        yield Note(
            "Only pairs that could be selected were checked and repaired. The others' p-values may be too small."
        )
    if found.starved.any():
        yield f"The pair {pairs(found.starved)} has too few complete rows for the given columns, so p is 1. Give fewer."
    if frozen := table.loc[found.frozen & ~found.starved, "target"].unique().tolist():
        yield (
            f"The target column {listing(frozen)} is frozen (it has no mobility and cannot be redrawn), so p is 1 "
            "whatever the response: it is constant, or the given columns determine it."
        )
    stuck = list(dict.fromkeys(each for drawn in found.draws for each in drawn.warnings))
    yield from stuck[:_SHOWN]
    if more := len(stuck[_SHOWN:]):
        yield (
            f"The given columns nearly determine {count(more, 'more target')}. Their pairs have a p-value of 1, or "
            "near it."
        )
    if (doubted := np.flatnonzero(found.contradicted)).size:
        yield Note(
            f"For {pairs(doubted)}, the simulation does not bear out the very small p-value of the formula, so the "
            "larger one was kept."
        )
