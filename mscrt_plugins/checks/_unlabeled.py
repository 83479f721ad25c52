"""Whether the unlabeled rows come from the same source as the labelled ones, as far as that matters."""

from collections.abc import Iterator

import numpy as np

from mscrt_core.display import listing
from mscrt_core.engine import Repair
from mscrt_plugins.checks._residuals import TargetResiduals

_FALSE_ALARM = 0.01
_FEWEST_ROWS = 10


def unlabeled_repairs(target: TargetResiduals, labelled: int) -> Iterator[Repair]:
    """Two-sample t-tests of the target's residuals r: of r, of r² less its mean in the copies, and of r E[x̃]."""
    from scipy.special import stdtr

    observed = target.observed
    fewest = min(labelled, len(observed) - labelled)
    if fewest < _FEWEST_ROWS or not target.names:
        return
    spread = observed**2 - np.square(target.spare).mean(axis=0)
    moments = np.stack([observed, spread, observed * target.mean], axis=1)
    parts = moments[:labelled], moments[labelled:]
    # The pooled variance guards against a small part whose skewed values happen to be alike.
    variance = sum(np.maximum(part.var(axis=0), moments.var(axis=0)) / len(part) for part in parts)
    scores = np.abs(parts[0].mean(axis=0) - parts[1].mean(axis=0)) / np.sqrt(variance).clip(1e-300)
    differs = (2 * stdtr(fewest, -scores) < _FALSE_ALARM / scores.size).any(axis=0)
    if names := list(dict.fromkeys(target.names[j] for j in np.flatnonzero(differs))):
        yield Repair(
            found=f"The labelled and the unlabeled rows differ in {listing(names)}, even after adjusting for the given "
            "columns",
            done="without the unlabeled rows",
            declare="Leave out unlabeled= (--unlabeled), or pass rows from the same source.",
            rows=np.ones(labelled, dtype=bool),
        )
