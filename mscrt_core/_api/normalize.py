"""Transforming continuous columns towards a family's model."""

from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._data.encoding import encode
from mscrt_core._data.frames import as_frame, find_columns
from mscrt_core._registry.registry import Registry
from mscrt_core._registry.transforms import choose_transform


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
    transform = choose_transform(method, registry or Registry.default())
    frame = as_frame(X, "X")
    columns = dict(frame.items())
    for name in frame.columns.delete(find_columns(exclude, frame.columns, "exclude")):
        encoded = encode(frame[[name]])
        present = ~encoded.incomplete_rows(allowed=True)
        if present.any() and not encoded.labels and encoded.to_columns(np.flatnonzero(present))[0].kind == "continuous":
            values = np.full(len(frame), np.nan)
            values[present] = transform(encoded.values[present, 0], name)
            columns[name] = values
    return pd.DataFrame(columns, index=frame.index)
