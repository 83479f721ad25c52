"""The copies of a target that is constant within the subjects of start-stop rows.

How many rows a subject has, and what the later ones hold, depends on the response. So such a target is modelled on the
subjects' first rows alone.
"""

from typing import ClassVar

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, Covariates, Layout
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import auto_family
from mscrt_plugins.dependent._delegated import Delegated


@frozen
class Baseline:
    """For start-stop rows: redraws the target in each subject's first row, and repeats it in the later ones."""

    name: ClassVar[str] = "baseline"
    structures: ClassVar[tuple[str, ...]] = ("start-stop",)
    weighted: ClassVar[bool] = True

    def unsupported(self, layout: Layout) -> str | None:
        if layout.baseline is None:
            return "it is for start-stop rows, with a target that is constant within each subject. Use family='auto'"
        return None

    def updates(self, covariates: Covariates) -> list[Delegated]:
        layout = covariates.layout
        given = covariates.given
        assert layout.baseline is not None
        first, subjects = np.unique(layout.baseline, return_inverse=True)
        at_baseline = Covariates(
            evolve(layout, rows=len(first), baseline=None),
            covariates.target[first],
            Columns(given.values[first], given.columns),
            _TermsAtBaseline(covariates, first),
        )
        family = auto_family(at_baseline).plugin
        model = getattr(family, "assumption", "the target follows its model")
        columns = tuple(range(len(layout.target)))
        return [
            Delegated(each, columns, first, subjects, f"in their first rows, {getattr(each, 'assumption', model)}")
            for each in family.updates(at_baseline)
        ]


@frozen(eq=False)
class _TermsAtBaseline:
    covariates: Covariates
    first: Ints

    def terms(self) -> Floats:
        return self.covariates.followed_terms()[self.first]

    def columns(self) -> Ints:
        return self.covariates.followed_columns()
