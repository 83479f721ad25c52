"""The door: the user's table, response and graph, checked once and turned into a `Study`."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.checks import require_memory
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.dependence import Dependence, read_dependence
from mscrt_core._data.encoding import encode
from mscrt_core._data.frames import as_frame, factors, find_columns
from mscrt_core._data.graph import build_graph, parse_graph
from mscrt_core._data.labels import ends_of, find_labels
from mscrt_core._data.outcome import NO_RESPONSE, ResponseColumns, looks_like_counts, read_response
from mscrt_core._data.study import Study
from mscrt_core._data.traps import pointing_to_rows, remark_on_traps


def load_study(
    X: Any,
    y: Any,
    targets: Sequence[tuple[str, Any]] | None,
    *,
    given: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    graph: Any = None,
    unlabeled: Any = None,
    missing: str = "raise",
    missing_codes: Any = None,
    marginal: bool = False,
    recognize_counts: bool = False,
    clusters: Any = None,
    time: Any = None,
    lags: Any = None,
) -> Study:
    """`targets` pairs the words for each set of columns with its names; None makes a target of each column.

    With `marginal`, each target is to be tested given the columns `given` alone, and not the other targets.
    With `recognize_counts`, a response of no declared kind is read as a count if it looks like one.
    """
    if missing not in ("raise", "drop"):
        raise InputError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    frame, codes = as_frame(X, "X"), MissingCodes.of(missing_codes)
    labels, indexed = frame.columns, isinstance(X, pd.DataFrame)
    with pointing_to_rows(frame):
        declared = {labels[j] for j in find_columns(() if categorical is None else categorical, labels, "categorical")}
        frame = codes.removed_from(frame, declared)
        source = None if y is NO_RESPONSE else read_response(y, frame, declared, codes, indexed=indexed)
        response = source.positions if source else []
        dependence = read_dependence(clusters, time, lags, frame, indexed=indexed)
        taken = dict.fromkeys(response, "the response")
        if dependence:
            _refuse_beside_dependence(dependence, labels, response, unlabeled)
            taken |= dependence.roles
        fixed, chosen = _assign_roles(labels, targets, taken, given, exclude, marginal=marginal)
    if codes.by_column:
        codes.require_columns([*labels, *(source.encoded.names if source else ())])
    in_use = np.array(sorted(set(fixed).union(*chosen)))
    covariates = frame if len(in_use) == len(labels) else frame.iloc[:, in_use]
    if unlabeled is not None:
        more = codes.removed_from(_unlabeled_rows(unlabeled, labels, response, in_use), declared)
        # Joining the frames keeps a categorical dtype only if both have the very same one.
        declared |= {*factors(covariates), *factors(more)}
        covariates = pd.concat([each.astype(dict.fromkeys(factors(each), object)) for each in (covariates, more)])
    unused = frame.iloc[:, ends_of(np.setdiff1d(np.arange(len(labels)), [*in_use, *response]).tolist())]
    study, dated = _complete_rows(covariates, unused, source, dependence, declared, drop=missing == "drop")
    study = evolve(study, targets=tuple(np.searchsorted(in_use, positions) for positions in chosen))
    study = remark_on_traps(study, dated)
    if recognize_counts and source is not None and source.kind is None:
        study = _with_counts(study)
    if marginal:
        study = evolve(study, given=np.searchsorted(in_use, sorted(fixed)))
    if graph is None:
        return study
    study = evolve(study, graph=(built := build_graph(*parse_graph(graph, labels, response), in_use)))
    if unmentioned := [study.table[j].name for j in np.flatnonzero(built.unmentioned)]:
        return study.note(
            f"The graph never mentions {listing(unmentioned)}; to be safe, each is joined to every other column. "
            "A row with an empty second cell declares a column with no edges."
        )
    return study


def _with_counts(study: Study) -> Study:
    if study.response is None or not looks_like_counts(study.response):
        return study
    return evolve(study, response=evolve(study.response, kind="count"), recognized_count=True).note(
        f"The response {study.response_names[0]!r} was read as a count. To read it as a number, pass "
        "response(y, 'continuous') (--response-kind continuous)."
    )


def _refuse_beside_dependence(dependence: Dependence, labels: pd.Index, response: list[int], unlabeled: Any) -> None:
    for position in dependence.roles.keys() & response:
        raise InputError(
            f"The response {labels.tolist()[position]!r} is also {dependence.roles[position]}. Keep one role."
        )
    if unlabeled is not None:
        raise InputError(
            "unlabeled rows must be independent, so they cannot go with clusters= or time=. Leave them out."
        )


def _assign_roles(
    labels: pd.Index,
    targets: Sequence[tuple[str, Any]] | None,
    taken: dict[int, str],
    given: Any,
    exclude: Any,
    *,
    marginal: bool,
) -> tuple[list[int], list[list[int]]]:
    """Return the positions of the given columns, which may include targets, and those of each target.

    `taken` says what role some columns have already.
    """
    barred = dict.fromkeys(find_columns(() if exclude is None else exclude, labels, "exclude"), "excluded")
    barred |= taken

    def allowed(names: Any, argument: str) -> list[int]:
        positions = find_columns(names, labels, argument)
        for position in positions:
            if position in barred:
                name = labels.tolist()[position]
                raise InputError(f"{argument} names {name!r}, which is also {barred[position]}. Keep one role.")
        return positions

    free = [j for j in range(len(labels)) if j not in barred]
    fixed = allowed(given, "given") if given is not None else [] if marginal else free
    if targets is None:
        tested = sorted(set(free) - set(fixed) if marginal else fixed)
        if not tested:
            raise InputError("No column is left to test.")
        return fixed, [[position] for position in tested]
    chosen = []
    for argument, names in targets:
        chosen.append([] if names is None else allowed(names, argument))
        if not chosen[-1]:
            raise InputError(f"{argument} is empty. Name at least one column.")
    if given is not None and not marginal and len(chosen) == 1 and (both := sorted(set(fixed) & set(chosen[0]))):
        raise InputError(f"{listing(labels[both])} is in both the target and given. Remove it from one.")
    return fixed, chosen


def _unlabeled_rows(unlabeled: Any, labels: pd.Index, response: list[int], in_use: Ints) -> pd.DataFrame:
    frame = as_frame(unlabeled, "unlabeled")
    if not hasattr(unlabeled, "columns") and not isinstance(unlabeled, dict):
        names = labels if frame.shape[1] == len(labels) else labels.delete(response)
        if frame.shape[1] != len(names):
            raise InputError(f"unlabeled has {frame.shape[1]} columns, but X has {len(names)}. Pass the same.")
        frame = frame.set_axis(names, axis=1)
    if absent := [name for name in labels[in_use].tolist() if name not in frame.columns]:
        raise InputError(f"unlabeled lacks the column {listing(absent)}. It needs every column in use.")
    return frame[labels[in_use]]


def _complete_rows(
    covariates: pd.DataFrame,
    unused: pd.DataFrame,
    source: ResponseColumns | None,
    dependence: Dependence | None,
    declared: set[Hashable],
    *,
    drop: bool,
) -> tuple[Study, Sequence[Hashable]]:
    """Also return the names of the columns of dates. `unused` has the labelled rows alone."""
    remedy = "Leave columns out with exclude= (--exclude), or use fewer rows."
    require_memory(2 * covariates.size, f"A table of {len(covariates):,} rows", remedy)
    encoded, labelled = encode(covariates, declared), len(unused)
    keep = ~encoded.incomplete_rows(allowed=drop)
    if source is not None:
        keep[:labelled] &= ~source.encoded.incomplete_rows(allowed=drop)
    if dependence:
        keep &= ~dependence.incomplete_rows(allowed=drop)
    if (rows := int(keep[:labelled].sum())) < 3:
        raise InputError(f"A test needs at least 3 complete rows, and there are {rows} of {labelled}.")
    study = Study(encoded.to_columns(keep), rows, (), dropped_rows=int((~keep).sum()))
    width = sum(column.width for column in study.table)
    require_memory(4 * width * study.table.rows, f"Working on {width:,} columns, one for each level,", remedy)
    if source is not None:
        study = evolve(study, response=source.on(keep[:labelled]), response_names=tuple(source.encoded.names))
    if dependence:
        study = dependence.arrange(study, keep)
    elif source is not None:
        unused = unused.iloc[keep[:labelled]] if study.dropped_rows else unused
        study = evolve(study, labels=find_labels(study.table._take_rows(slice(rows)), encoded.dated, unused))
    if study.dropped_rows:
        study = study.note(
            f"{study.dropped_rows} of {len(keep)} rows had missing values and were dropped. That is unsafe where "
            "being complete depends on the target together with other columns or the response."
        )
    return study, [*encoded.dated, *(source.encoded.dated if source else ())]
