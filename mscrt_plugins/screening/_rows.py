"""The given columns in the rows that one pair uses."""

from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core import Columns
from mscrt_core.engine import Study
from mscrt_core.hookspecs import Structure

# A factor with more levels gets an intercept for each, and no indicators, whose fit takes time by their square.
_MOST_LEVELS = 50


def restricted(study: Study, present: Any) -> Study:
    """In the rows of the user's table that a mask marks, or None for all."""
    if present is None or present[study.order].all():
        return study
    return study.take_rows(np.flatnonzero(present[study.order]))


def absorbed(study: Study) -> Study:
    """With its largest factor as clusters, if that is large. To compare rows within them is to condition on it."""
    widths = [column.width for column in study.table]
    if study.structure or max(widths, default=0) <= _MOST_LEVELS:
        return study
    factor = int(np.argmax(widths))
    codes = np.unique(study.table.take([factor]).values[:, 0], return_inverse=True)[1]
    order = np.argsort(codes, kind="stable")
    part = study.take_rows(order)
    others = part.table.take(np.delete(np.arange(len(widths)), factor))
    table = Columns(others.values, [evolve(column, position=j) for j, column in enumerate(others)])
    return evolve(part, table=table, structure=Structure(codes[order]))
