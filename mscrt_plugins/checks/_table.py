"""What a table may hold that its owner did not mean as data. Nothing is changed here, only pointed out."""

from collections.abc import Iterator

import numpy as np

from mscrt_core import Column, Columns, Note, Response
from mscrt_core.arrays import unit_length
from mscrt_core.engine import Study
from mscrt_plugins.checks._codes import code_refusals
from mscrt_plugins.checks._labels import used_labels
from mscrt_plugins.checks._reading import reading_notes
from mscrt_plugins.checks._redundancy import redundancy_remarks

# A running number that is unrelated to the response has so large a z-score once in 15,000 tables.
_RELATED = 4.0


class TableCheck:
    """Codes for missing values, running numbers, and given columns that add nothing."""

    def check_study(self, study: Study) -> Iterator[str]:
        yield from reading_notes(study)
        table = study.table
        numeric = [
            j
            for j, column in enumerate(table)
            if column.kind != "categorical" and column.name not in study.dated and not study.is_literal(column.name)
        ]
        yield from code_refusals(table.take(numeric))
        if study.response is None:
            return
        yield from _response_warnings(study, study.response)
        if study.structure is None and study.response.subjects is None:
            yield from _running_numbers(study, study.response)
        yield from redundancy_remarks(study, study.response)


def _response_warnings(study: Study, response: Response) -> Iterator[str]:
    values = response.values.reshape(study.labelled, -1)
    # Indicators of a categorical response have no names of their own.
    if response.kind not in ("binary", "multiclass", "ordinal") and values.shape[1] <= len(study.response_names):
        columns = Columns(values, [Column(name) for name in study.response_names[: values.shape[1]]])
        yield from code_refusals(columns.take([j for j, each in enumerate(columns) if not study.is_literal(each.name)]))


def _running_numbers(study: Study, response: Response) -> Iterator[str]:
    for label in used_labels(study):
        tested = len(study.targets) == 1 and label.position in study.targets[0]
        if not label.orders or label.name in study.dated or tested:
            continue
        correlation = np.abs(unit_length(label.values) @ unit_length(response.matrix)).max()
        opening = f"The column {label.name!r} is a running number"
        remedy = (
            f"If it only counts the rows, pass exclude=[{label.name!r}] (--exclude {label.name}). If it is the time "
            f"of a series, pass time={label.name!r} (--time {label.name})."
        )
        if correlation * np.sqrt(study.labelled) > _RELATED:
            yield f"{opening} that is correlated with the response, so it can hide a true effect. {remedy}"
        else:
            yield Note(f"{opening}. {remedy}")
