"""Transforming continuous columns towards a family's model."""

from typing import Any

import numpy as np
import pandas as pd

from mscrt_core import InputError, Registry
from mscrt_core.engine import Options, Table


def normalize(
    X: Any, method: str = "rank-normal", *, exclude: Any = (), registry: Registry | None = None
) -> pd.DataFrame:
    """Return a frame in which each continuous column of X is more nearly Gaussian.

    An increasing transform of a column does not change the hypothesis, but it is fitted to the data, so a test
    on the result is exact only as far as the result follows the model. Missing values stay missing.

    Args:
        X: a frame or 2-D array.
        method: a transform that `plugins()` lists. The default is Φ⁻¹((rank - 1/2) / n).
        exclude: columns to leave as they are, such as the response.
        registry: where to look the method up. Default: the installed plugins.

    Returns:
        A new pandas frame with the same rows and columns.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import mscrt_core as mscrt
        >>> X = pd.DataFrame({"income": 2.0 ** np.arange(11), "children": np.arange(11) % 3})
        >>> mscrt.normalize(X).iloc[-1].round(2).to_dict()
        {'income': 1.69, 'children': 1.0}
    """
    if not isinstance(method, str):
        raise InputError(f"method must be the name of a transform, such as 'rank-normal', not {method!r}.")
    transform = Options.of({"registry": registry}).entry("transform", method)
    table = Table.of(X)
    frame = table.frame(range(len(table.names)))
    for j in np.delete(np.arange(len(table.names)), table.find(exclude, "exclude")).tolist():
        encoded = table.encode([j])
        present = ~encoded.incomplete_rows(allowed=True)
        if not present.any() or encoded.labels or encoded.to_columns(np.flatnonzero(present))[0].kind != "continuous":
            continue
        name = encoded.names[0]
        with transform.running():
            changed = np.asarray(transform.plugin.apply(encoded.values[present, 0], name), dtype=float)
        if changed.shape != (present.sum(),) or not np.isfinite(changed).all():
            raise transform.fault(f"must return one finite number for each of the {present.sum()} values of {name!r}.")
        values = np.full(len(frame), np.nan)
        values[present] = changed
        frame.isetitem(j, values)
    return frame
