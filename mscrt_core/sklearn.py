"""Group selection as a scikit-learn feature selector, and what plugins need to wrap an estimator."""

from typing import TYPE_CHECKING

__all__ = ["GroupSelector", "predict_held_out", "seeded"]

if TYPE_CHECKING:
    from mscrt_plugins._fitting.estimators import predict_held_out, seeded
    from mscrt_plugins.selection._selector import GroupSelector
else:
    from mscrt_core import group_selector as _group_selector
    from mscrt_core import predict_held_out, seeded

    GroupSelector = _group_selector()
    GroupSelector.__module__ = __name__
