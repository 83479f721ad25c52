"""The one loader: the user's table, response and graph, checked once and turned into a `Study`."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Ints, strata
from mscrt_core._contract.capabilities import Note
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.memory import require_memory
from mscrt_core._data.assignment import read_assignment
from mscrt_core._data.dates import as_days, is_ambiguous_date
from mscrt_core._data.dependence import Dependence, read_dependence
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.episodes import with_episodes
from mscrt_core._data.frames import as_frame, factors
from mscrt_core._data.gaps import with_gaps
from mscrt_core._data.graph import build_graph, parse_graph
from mscrt_core._data.options import DataOptions
from mscrt_core._data.outcome import NO_RESPONSE, read_response
from mscrt_core._data.provenance import was_learned_from
from mscrt_core._data.responses import looks_like_counts
from mscrt_core._data.roles import Targets, assign_roles, one_role_each
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table
from mscrt_core._data.weights import read_counts

# Identifiers stand first or last, so this many unused columns are kept from each end.
_UNUSED_AT_EACH_END = 8
_MOST_UNLABELLED = 0.2
_FEWER = "Leave columns out with exclude= (--exclude), or use fewer rows."

_SAME_ROWS = (
    "The graph was learned from the rows under test, so the p-value is not exact. Learn it from other rows, pass "
    "graph='learn' to set some aside, or pass no graph."
)


def load_study(
    X: Any,
    y: Any,
    targets: Targets,
    options: DataOptions,
    *,
    reserved: Mapping[int, str] | None = None,
    rows: NDArray[np.bool_] | None = None,
) -> Study:
    """The arguments are those of `mscrt_core.engine.load`."""
    if options.missing not in ("raise", "drop", "impute"):
        raise InputError(f"missing must be 'raise', 'drop' or 'impute', not {options.missing!r}.")
    tests = y is not NO_RESPONSE or reserved is not None
    if (imputes := options.missing == "impute") and not tests:
        raise InputError('missing="impute" is for tests of a response. Pass missing="drop" (--missing drop).')
    if hasattr(X, "toarray"):
        raise InputError("X is a sparse matrix, and copies are dense. Pass X.toarray().")
    table = (
        X if isinstance(X, Table) else Table.of(X, categorical=options.categorical, missing_codes=options.missing_codes)
    )
    source = None if y is NO_RESPONSE else read_response(y, table)
    response = source.positions if source else []
    dependence = read_dependence(options, table)
    roles = one_role_each(table, dict.fromkeys(response, "the response"), dependence.roles if dependence else {})
    counts = read_counts(options, table)
    roles = one_role_each(table, roles, counts.roles)
    roles = dict.fromkeys(table.find(() if options.exclude is None else options.exclude, "exclude"), "excluded") | roles
    given, chosen = assign_roles(table, targets, roles := one_role_each(table, roles, reserved or {}), options)
    if table is not X:
        table.require_coded(source.encoded.names if source else ())
    if assignment := read_assignment(options, table):
        if targets is None:
            raise InputError("randomized= is about the tested columns, so name those that were assigned as the groups.")
        given = assignment.given(table, given, roles | {j: "a target" for each in chosen for j in each})
        table = assignment.declare(table)
    in_use = np.array(sorted(set(given).union(*chosen)) if chosen else given, dtype=np.intp)
    encoded = _encode(table, in_use, response, options.unlabeled)

    # A row of weight 0 is no part of the sample, so its gaps do not matter.
    outside = counts.where(lambda values: values == 0, len(encoded.values))

    def complete(part: Encoded | Dependence) -> NDArray[np.bool_]:
        incomplete = part.incomplete_rows(allowed=True)
        if options.missing == "raise" and (incomplete & ~(outside if part is encoded else outside[: table.rows])).any():
            part.incomplete_rows(allowed=False)
        return ~incomplete

    keep = (complete(encoded) | imputes) & ~outside & ~counts.where(np.isnan, len(outside))
    labelled = keep[: table.rows]
    labelled &= True if rows is None else rows
    labelled &= complete(source.encoded) if source else True
    labelled &= complete(dependence) if dependence else True
    if assignment:
        # An assignment is never imputed, or the test would not be exact.
        assigned = encoded.take(np.searchsorted(in_use, [j for each in chosen for j in each]).tolist())
        labelled &= complete(assignment.factors) & complete(assigned)
    kept = counts.repeated(keep)
    order = counts.repeated(labelled)
    if len(order) < 3:
        raise InputError(f"A test needs at least 3 complete rows, and there are {len(order)} of {table.rows}.")
    dropped = counts.repeated(~keep & ~outside)
    # A row that is left out has no place among the clusters or times, and so cannot serve their imputation.
    others = dropped if dependence is None or assignment is not None else dropped[:0]
    columns, gaps = with_gaps(encoded, kept, others) if imputes else (encoded.to_columns(kept), None)
    width = sum(column.width for column in columns)
    require_memory(4 * width * columns.rows, f"Working on {width:,} columns, one for each level,", _FEWER)

    stratifying = assignment.positions if assignment else ()
    used = np.union1d(in_use, [*response, *(reserved or ()), *counts.roles, *stratifying])
    unused, dated = _unused(table, used, order, wanted=tests)
    study = Study(
        table=columns,
        labelled=len(order),
        targets=tuple(np.searchsorted(in_use, positions) for positions in chosen),
        response=source.on(order) if source else None,
        response_names=tuple(source.encoded.names if source else ()),
        given=np.searchsorted(in_use, sorted(given)) if options.marginal else None,
        order=order,
        dropped_rows=len(dropped),
        dated=(*encoded.dated, *(source.encoded.dated if source else ())),
        unused=unused,
        gaps=gaps,
        independent=bool(options.independent) or counts.frequency is not None,
        codes=table._codes,
        strata=strata(assignment.factors.values[order]) if assignment else None,
        weights=None if counts.weights is None else counts.weights[order] / counts.weights[order].mean(),
    )
    study = with_episodes(dependence.arrange(study, order)) if dependence else study
    study = study.remark(counts.notes(study))
    if assignment and study.response and study.response.subjects is not None:
        raise InputError("randomized= cannot go with start-stop rows. Keep one row for each subject, or leave it out.")
    study = evolve(study.remark(_ambiguous_dates(study)), dated=(*study.dated, *dated))
    if options.graph is None or options.learns_graph:
        return study
    graph = build_graph(*parse_graph(options.graph, table.names, response), in_use)
    study = evolve(study, graph=graph)
    if was_learned_from(options.graph, study.labelled_table):
        study = evolve(study, graph_saw_rows=True).remark([_SAME_ROWS])
    if unmentioned := [columns[j].name for j in np.flatnonzero(graph.unmentioned)]:
        note = Note(
            f"The graph never mentions {listing(unmentioned)}; to be safe, each is joined to every other column. "
            "A row with an empty second cell declares a column with no edges."
        )
        return study.remark([note])
    return study


def with_counts(study: Study) -> Study:
    """Read a response of no declared kind as a count, if it looks like one."""
    if study.response is None or not looks_like_counts(study.response):
        return study
    note = Note(
        f"The response {study.response_names[0]!r} was read as a count. To read it as a number, pass "
        "mscrt.response(y, 'continuous') in place of y (--response-kind continuous)."
    )
    return evolve(study, response=evolve(study.response, kind="count")).remark([note])


def _encode(table: Table, in_use: Ints, response: Sequence[int], unlabeled: Any) -> Encoded:
    """The columns in use, with any unlabeled rows below the others."""
    more = None if unlabeled is None else _unlabeled_rows(unlabeled, table.names, response, in_use)
    rows = table.rows + (0 if more is None else len(more))
    require_memory(2 * rows * len(in_use), f"A table of {rows:,} rows", _FEWER)
    if more is None:
        return table.encode(in_use)
    parts = table.frame(in_use), table._codes.removed_from(more, table._categorical)
    # Joining the frames keeps a categorical dtype only if both have the very same one.
    declared = table._categorical.union(*map(factors, parts))
    return encode(pd.concat([part.astype(dict.fromkeys(factors(part), object)) for part in parts]), declared)


def _unlabeled_rows(unlabeled: Any, labels: pd.Index, response: Sequence[int], in_use: Ints) -> pd.DataFrame:
    frame = as_frame(unlabeled, "unlabeled")
    if not hasattr(unlabeled, "columns") and not isinstance(unlabeled, dict):
        names = labels if frame.shape[1] == len(labels) else labels.delete(response)
        if frame.shape[1] != len(names):
            raise InputError(f"unlabeled has {frame.shape[1]} columns, but X has {len(names)}. Pass the same.")
        frame = frame.set_axis(names, axis=1)
    if absent := [name for name in labels[in_use].tolist() if name not in frame.columns]:
        raise InputError(f"unlabeled lacks the column {listing(absent)}. It needs every column in use.")
    return frame[labels[in_use]]


def _unused(table: Table, used: Ints, rows: Ints, *, wanted: bool) -> tuple[pd.DataFrame, list[Hashable]]:
    """`Study.unused`, without the columns that have many gaps, and the names of those that hold dates."""
    positions = np.setdiff1d(np.arange(len(table.names) * wanted), used)
    ends = np.union1d(positions[:_UNUSED_AT_EACH_END], positions[-_UNUSED_AT_EACH_END:])
    columns = dict[Hashable, Any]()
    dated = []
    for name, column in table.frame(ends).iloc[rows].items() if ends.size else ():
        if (gaps := column.isna().to_numpy()).mean() > _MOST_UNLABELLED:
            continue
        numeric = column.dtype.kind in "iuf"
        if numeric or gaps.any() or (days := as_days(column)) is None:
            values = column.to_numpy(dtype=float, na_value=0) if numeric else pd.factorize(column.astype(str))[0]
            # A row that lacks its label is a group of its own.
            values = np.where(gaps, values.max() + np.cumsum(gaps), values)
            columns[name] = values if numeric else pd.Categorical(values)
        else:
            columns[name] = days
            dated.append(name)
    return pd.DataFrame(columns, pd.RangeIndex(len(rows))), dated


def _ambiguous_dates(study: Study) -> Iterator[Note]:
    for column in study.table:
        if column.kind == "categorical" and is_ambiguous_date(column.levels):
            yield Note(
                f"The dates in {column.name!r} were read as levels, as either the day or the month may come first. "
                "Written as 2024-01-31, they are read as days, and can be named in time= (--time)."
            )
