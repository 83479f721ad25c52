"""From the arguments of `screen` to its `Pairs`. What cannot be tested is refused here, before the work starts."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import Columns, InputError, Note
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Options, Study, Table, Target, Workers, check_table, is_auto, load
from mscrt_plugins.screening._controls import NO_CONTROLS, Exclusive
from mscrt_plugins.screening._declared import response_members
from mscrt_plugins.screening._files import with_targets_read
from mscrt_plugins.screening._members import Members, evenly, named_pairs, number_pairs
from mscrt_plugins.screening._null import SCANNED
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._rows import absorbed, restricted
from mscrt_plugins.screening._survey import Responses, Targets, naming

# More columns than this that are left over are more likely genes than covariates.
_MOST_GIVEN_UNASKED = 200
_KINDS = (None, "continuous", "binary", "multiclass", "ordinal", "count")
# The checks of the table see so many of the responses, and as many targets.
_MOST_CHECKED = 32
_OWN_ROWS = (
    "Each pair was tested in its own complete rows, which the column `rows` counts. That can bias a test if whether "
    "a row is complete depends on the target together with the response."
)


def load_pairs(
    arguments: Mapping[str, Any], options: Options, workers: Workers, *, common_rows: bool, ordered: bool
) -> Pairs:
    """`arguments` are those of `screen`. With `common_rows`, a row with any missing cell is dropped for all pairs.

    Without `ordered`, the order of a Categorical is not read.
    """
    missing = arguments["missing"]
    kind = arguments["response_kind"]
    if missing not in ("raise", "drop", "fill", "impute"):
        raise InputError(f"missing must be 'raise', 'drop', 'fill' or 'impute', not {missing!r}.")
    if kind not in _KINDS:
        raise InputError(f"response_kind must be continuous, binary, multiclass, ordinal or count, not {kind!r}.")
    arguments, unused, notes = with_targets_read(arguments, options.registry)
    table = Table.of(arguments["X"], categorical=arguments["categorical"], missing_codes=arguments["missing_codes"])
    targets, responses, numbers, controls = _members(arguments, table, ordered=ordered)
    tested = np.unique(numbers[:, 0]), np.unique(numbers[:, 1])
    reserved = dict.fromkeys(table.find(unused, "X"), "not in use") if arguments["given"] is None else {}
    reserved |= dict.fromkeys(targets.columns_in(table), "a target")
    reserved |= dict.fromkeys(responses.columns_in(table), "a response")
    if arguments["given"] is None:
        excluded = table.find(() if arguments["exclude"] is None else arguments["exclude"], "exclude")
        _refuse_many_given(table, [*reserved, *excluded])
    rows = _complete_rows(targets, tested[0]) & _complete_rows(responses, tested[1]) if common_rows else None
    study = load(table, ..., {}, options, reserved=reserved, rows=rows)
    if study.structure and (timed := _by_subject(table, responses, options, reserved)):
        study = timed

    scans = _scanned_kinds(study, options)
    of_responses = Responses.of(responses, tested[1], study.order, kind, drop=missing in ("drop", "impute"))
    if study.response:
        of_responses.kinds[of_responses.kinds == "late-entry"] = "start-stop"
    all_scanned = set(of_responses.kinds) <= {*scans, "constant", None}
    of_targets = Targets.of(targets, tested[0], workers, allowed=missing != "raise", scans=all_scanned)
    if exclusive := Exclusive.of(targets, controls):
        notes.append(exclusive.note() if controls.any() else NO_CONTROLS)
    if missing == "fill" and (gaps := of_targets.gaps.sum()):
        notes.append(Note(f"{gaps:,} missing cells of the targets took the commonest value of their column."))
    elif of_targets.gaps.any() or of_responses.pattern.any():
        notes.append(Note(_OWN_ROWS))
    pairs = Pairs(
        study=study.remark(notes),
        targets=targets,
        responses=responses,
        numbers=numbers,
        of_targets=of_targets,
        of_responses=of_responses,
        fill=missing == "fill",
        kind=kind,
        scans=scans,
        controls=controls,
        exclusive=exclusive if controls.any() else None,
    )
    _refuse_unserved(pairs, options)
    return evolve(pairs, study=_checked(pairs, options))


def _members(arguments: Mapping[str, Any], table: Table, *, ordered: bool) -> tuple[Members, Members, Ints, Any]:
    """The targets, the responses, the numbers of the pairs, and whether each target is a control."""
    named = None if arguments["pairs"] is None else named_pairs(arguments["pairs"])
    wanted = [arguments["targets"], arguments["responses"]]
    for role in (role for role, names in enumerate(wanted) if names is None):
        if named is None or arguments["given"] is None:
            raise InputError(
                "Name the responses and the targets, as in screen(X, responses, targets); the other columns of X are "
                "then given. Or pass both pairs and given (--pairs, --given)."
            )
        wanted[role] = list(dict.fromkeys(named[role]))
    targets = Members.of(wanted[0], table, "targets", grouped=True)
    controls = list[int]()
    if arguments["controls"] is not None:
        targets, controls = targets.adding(arguments["controls"], "controls")
    responses = response_members(wanted[1], table, arguments["response_kind"], ordered=ordered)
    table.require_coded(chain(targets.table.names, responses.table.names))
    is_control = np.isin(np.arange(len(targets.names)), controls)
    return targets, responses, number_pairs(named, targets, responses), is_control


def _by_subject(table: Table, responses: Members, options: Options, reserved: dict[int, str]) -> Study | None:
    """The study with one of the responses, if its clusters turn out to be the subjects of start-stop rows."""
    timed = [number for number, each in responses.declared.items() if each.kind == "survival" and len(each.parts) == 3]
    if not timed:
        return None
    others = {j: role for j, role in reserved.items() if j not in responses.positions[timed[0]]}
    study = load(table, responses.declared[timed[0]], {}, options, reserved=others)
    if study.response is None or study.response.subjects is None:
        return None
    if len(timed) < len(responses.names):
        raise InputError("On start-stop rows every response must be a time with its start. Screen the others apart.")
    return study


def _refuse_many_given(table: Table, taken: list[int]) -> None:
    if len(rest := table.names.delete(taken)) > _MOST_GIVEN_UNASKED:
        raise InputError(
            f"{len(rest):,} columns are neither targets nor responses: {listing(rest)}. Name those to condition on "
            "in given= (--given)."
        )


def _complete_rows(members: Members, numbers: Ints) -> Any:
    return ~np.any([part.incomplete_rows(allowed=True) for part in members.parts(numbers)], axis=0)


def _scanned_kinds(study: Study, options: Options) -> tuple[str, ...]:
    """The scan stands in for the copies of `auto`, wherever its statistic is `score` and a tail is allowed."""
    series = study.structure is not None and study.structure.time is not None
    if (
        series
        or study.response is not None
        or study.strata is not None
        or study.weights is not None
        or not (options.tail and is_auto(options.family) and is_auto(options.statistic))
    ):
        return ()
    plain = evolve(absorbed(study), structure=None)
    try:
        _, *statistics = Target.methods(plain, Columns(np.zeros((study.labelled, 1))), options, SCANNED)
    except InputError:
        return ()
    return tuple(kind for kind, name in zip(SCANNED, statistics, strict=True) if name == "score")


def _refuse_unserved(pairs: Pairs, options: Options) -> None:
    """A column that no method serves is refused now, and not hours into the run."""
    shapes = pairs.of_targets.shapes
    targets, responses = pairs.numbers[np.isin(pairs.numbers[:, 0], list(shapes))].T
    met = pd.DataFrame({"target": targets, "kind": pairs.of_responses.kinds[responses]}).drop_duplicates()
    served = set()
    for number, kinds in met.groupby("target")["kind"].agg(frozenset).items():
        if (kinds, shapes[number]) not in served:
            with naming(pairs.targets, number):
                columns = pairs.targets.table.read(pairs.targets.positions[number], pairs.study.order, fill=True)
                Target.methods(pairs.study, columns, options, sorted(kinds - {"constant"}))
            served.add((kinds, shapes[number]))


def _checked(pairs: Pairs, options: Options) -> Study:
    """The study, with what the checks say of it once it has a response, and some of the other columns."""
    study = pairs.study
    kinds = pairs.of_responses.kinds
    targets, responses = (np.unique(each) for each in pairs.numbers.T)
    if not (responses := responses[kinds[responses] != "constant"]).size:
        return study
    first = int(responses[0])
    part = restricted(study, pairs.of_responses.patterns[pairs.of_responses.pattern[first]])
    parts = [part.table]
    plain = (kinds[responses] != "count") & ~np.isin(responses, list(pairs.responses.declared))
    for members, numbers in ((pairs.targets, targets), (pairs.responses, responses[plain])):
        positions = list(dict.fromkeys(members.columns(evenly(numbers, _MOST_CHECKED))))[:_MOST_CHECKED]
        parts += [members.table.read(positions, part.order, fill=True)] if positions else []
    columns = [evolve(column, position=j) for j, column in enumerate(column for each in parts for column in each)]
    shown = evolve(
        part,
        table=Columns(np.hstack([each.values for each in parts]), columns),
        given=np.arange(len(study.table)),
        targets=(np.array([len(study.table)]),),
        response=pairs.response(first, part),
        response_names=(pairs.responses.names[first],),
    )
    shown = check_table(shown, options)
    warnings, notes = (tuple(dict.fromkeys(each)) for each in (shown.warnings, shown.notes))
    return evolve(study, warnings=warnings, notes=notes, doubted=shown.doubted)
