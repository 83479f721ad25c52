"""Whether the unlabeled rows come from the same source as the labelled ones, as far as that matters."""

from collections.abc import Iterator

import numpy as np

from mscrt_core._contract.errors import listing
from mscrt_core._engine.misfit import Evidence

_FALSE_ALARM = 0.01
_FEWEST_ROWS = 10


def unlabeled_warnings(evidence: Evidence, labelled: int) -> Iterator[str]:
    """What the copies leave of the target must not differ, in level, spread or slope."""
    from scipy.special import stdtr

    unmatched, fewest = evidence.unmatched, min(labelled, len(evidence.unmatched) - labelled)
    if fewest < _FEWEST_ROWS or not evidence.names:
        return
    spread = unmatched**2 - np.square(evidence.spare).mean(axis=0)
    moments = np.stack([unmatched, spread, unmatched * evidence.mean], axis=1)
    parts = moments[:labelled], moments[labelled:]
    # The pooled variance guards against a small part whose skewed values happen to be alike.
    variance = sum(np.maximum(part.var(axis=0), moments.var(axis=0)) / len(part) for part in parts)
    scores = np.abs(parts[0].mean(axis=0) - parts[1].mean(axis=0)) / np.sqrt(variance).clip(1e-300)
    differs = (2 * stdtr(fewest, -scores) < _FALSE_ALARM / scores.size).any(axis=0)
    if names := list(dict.fromkeys(evidence.names[j] for j in np.flatnonzero(differs))):
        yield (
            f"The labelled and the unlabeled rows differ in {listing(names)}, beyond what the given columns explain, "
            "so the p-value may be too small. Leave out unlabeled= (--unlabeled), or pass rows from the same source."
        )
