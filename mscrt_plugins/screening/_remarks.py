"""What a screen says of its pairs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mscrt_core import Note
from mscrt_core.display import count, listing
from mscrt_plugins.screening._findings import Findings

_SHOWN = 3


def pair_remarks(table: pd.DataFrame, found: Findings) -> Iterator[str]:
    def pairs(at: object) -> str:
        return listing(table.loc[at, ["target", "response"]].itertuples(index=False, name=None), _SHOWN)

    # The checks have also seen the best pair, whose warnings may be of the whole table.
    checked = table.loc[sorted(found.warnings)].sort_values("pvalue", kind="stable")
    checked = checked.index[checked["selected"] | (checked["pvalue"] == table["pvalue"].min())]
    sharing: dict[str, list[int]] = {}
    for position in checked:
        for warning in found.warnings[position]:
            sharing.setdefault(warning, []).append(position)
    for warning, positions in list(sharing.items())[:_SHOWN]:
        yield f"Pair{'s' * (len(positions) > 1)} {pairs(positions)}: {warning}"
    if rest := sorted({position for each in list(sharing.values())[_SHOWN:] for position in each}):
        yield f"The pairs {pairs(rest)} also have warnings. A screen of them alone (pairs=, --pairs) shows those."

    if found.starved.any():
        yield f"The pair {pairs(found.starved)} has too few complete rows for the given columns, so p is 1. Give fewer."
    if frozen := table.loc[found.frozen & ~found.starved, "target"].unique().tolist():
        yield (
            f"The target column {listing(frozen)} is frozen (no mobility), so p is 1 whatever the response: it is "
            "constant, or the given columns determine it."
        )
    stuck = list(dict.fromkeys(each for drawn in found.draws for each in drawn.warnings))
    yield from stuck[:_SHOWN]
    if more := len(stuck[_SHOWN:]):
        yield f"The copies of {count(more, 'more target')} hardly move. Their pairs have a p-value of 1, or near it."
    if (doubted := np.flatnonzero(found.contradicted)).size:
        yield Note(f"The copies of {pairs(doubted)} contradict the scan's far tail, so the rank was kept.")
