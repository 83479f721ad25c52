"""Group selection as a scikit-learn feature selector."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from mscrt_core import response
from mscrt_core.engine import Table
from mscrt_plugins.selection._select import select_groups


class GroupSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the columns of the groups that `select_groups` selects.

    The other parameters are those of `select_groups`, whose warnings are issued as a `ValidityWarning`. Let
    `clusters`, `time`, `weights` and `frequency` name columns of X, so that they follow the rows into each fold. Those
    are never kept.

    Args:
        groups: by default "tree", which keeps correlated columns that matter only together. With another
            `procedure`, or with `marginal`, the default is each column alone.
        response_kind: declares the kind of y, such as "multiclass" for classes coded as integers.
        random_state: the `rng` of `select_groups`, or a numpy RandomState.

    Attributes:
        selection_ (Selection): what `select_groups` returned in `fit`.
        support_ (NDArray): whether each column is kept.

    Examples:
        >>> from mscrt_core.sklearn import GroupSelector
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> selector = GroupSelector({"active": data.target}, statistic="lm-ssr", random_state=0)
        >>> selector.fit_transform(data.X, data.y).shape
        (50, 8)
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        level: float = 0.1,
        procedure: Any = "ebh",
        graph: Any = None,
        family: Any = "auto",
        statistic: Any = "auto",
        copies: int | str = "auto",
        sweeps: int = 3,
        early_stop: int | None = 20,
        categorical: Any = (),
        response_kind: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        marginal: bool = False,
        clusters: Any = None,
        time: Any = None,
        lags: int | None = None,
        learner: Any = None,
        independent: bool = False,
        missing_codes: Any = None,
        weights: Any = None,
        frequency: Any = None,
    ) -> None:
        self.groups = groups
        self.level = level
        self.procedure = procedure
        self.graph = graph
        self.family = family
        self.statistic = statistic
        self.copies = copies
        self.sweeps = sweeps
        self.early_stop = early_stop
        self.categorical = categorical
        self.response_kind = response_kind
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.marginal = marginal
        self.clusters = clusters
        self.time = time
        self.lags = lags
        self.learner = learner
        self.independent = independent
        self.missing_codes = missing_codes
        self.weights = weights
        self.frequency = frequency

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A selector that an earlier release pickled lacks the parameters added since.
        super().__setstate__(GroupSelector().get_params(deep=False) | state)

    def fit(self, X: Any, y: Any) -> Self:
        """Run the selection.

        Args:
            X: a frame or 2-D array.
            y: the response's values.

        Returns:
            This selector.
        """
        if hasattr(X, "columns"):
            # A frame keeps its labels, and may hold text.
            validate_data(self, X, y, skip_check_array=True)
            labels = Table.of(X).names
        else:
            X, y = validate_data(self, X, y, multi_output=True, ensure_min_samples=3)
            labels = pd.RangeIndex(X.shape[1])
        options = self.get_params(deep=False)
        kind = options.pop("response_kind")
        rng = options.pop("random_state")
        if self.groups is None and self.procedure == "ebh" and not self.marginal:
            options["groups"] = "tree"
        if isinstance(rng, np.random.RandomState):
            rng = int(rng.randint(2**31))
        self.selection_ = select_groups(X, y if kind is None else response(y, kind), rng=rng, **options)
        groups = self.selection_.groups
        self.support_ = labels.isin([column for name in self.selection_.selected for column in groups[name]])
        if not self.support_.any():
            warnings.warn(
                f"GroupSelector found no group significant at level={self.level}, and keeps no column. Raise the "
                "level, or pass larger groups.",
                stacklevel=2,
            )
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
