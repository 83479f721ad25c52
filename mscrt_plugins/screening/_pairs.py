"""The data of a screen. The given columns are loaded as in any test; the others are read as they are needed."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core import Columns, InputError, Note, Response, read_table
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Options, Study, Table, Target, Workers, check_table, is_auto, load
from mscrt_plugins.screening._controls import NO_CONTROLS, Exclusive, carriers
from mscrt_plugins.screening._files import Joined
from mscrt_plugins.screening._fit import KINDS
from mscrt_plugins.screening._members import Members, evenly, named_pairs, number_pairs
from mscrt_plugins.screening._rows import absorbed, restricted
from mscrt_plugins.screening._survey import Responses, Targets, naming

# More columns than this that are left over are more likely genes than covariates.
_MOST_GIVEN_UNASKED = 200
_KINDS = (None, "continuous", "binary", "multiclass", "count")
# The checks of the table see so many of the responses, and as many targets.
_MOST_CHECKED = 32
_OWN_ROWS = (
    "Each pair was tested in its own complete rows, which the column `rows` counts. That is unsafe where being "
    "complete depends on the target together with the response."
)


@frozen(eq=False)
class Pairs:
    """`study` holds the given columns alone. `numbers` (m, 2) are each pair's target and response.

    With `fill`, a target's missing cell takes its column's commonest value. `kind` is that of all responses, if set.
    The responses of the kinds in `scans` are scanned for plain targets. `controls` marks those among the targets.
    """

    study: Study
    targets: Members
    responses: Members
    numbers: Ints
    of_targets: Targets
    of_responses: Responses
    fill: bool
    kind: Any
    scans: tuple[str, ...]
    controls: Any
    exclusive: Exclusive | None

    def target(self, number: int, study: Study) -> Columns:
        return self.targets.table.read(self.targets.positions[number], study.order, fill=self.fill)

    def target_rows(self, number: int) -> Any:
        """The rows of the table that a target is tested in, as a mask. None for all."""
        if not self.exclusive and (self.fill or not self.of_targets.gaps[number]):
            return None
        return ~np.isnan(self.block(np.array([number]))).any(axis=0)

    def block(self, numbers: Ints) -> Any:
        """These targets' columns (t, the table's rows), with NaN in the rows that each is not tested in."""
        encoded, widths = self.targets.encode(numbers)
        if self.fill and self.of_targets.gaps[numbers].any():
            encoded.fill()
        if not self.exclusive:
            return encoded.values.T
        compared = self.exclusive.compared(carriers(encoded.values, widths).T, self.controls[numbers])
        return np.where(np.repeat(compared, widths, axis=0), encoded.values.T, np.nan)

    def response(self, number: int, study: Study) -> Response | None:
        """None if it is constant in these rows. Its kind is that of all its rows."""
        kind = self.of_responses.kinds[number]
        if kind == "constant":
            return None
        position = self.responses.positions[number][0]
        return self.responses.table.response(
            position, study.order, kind if kind in ("continuous", "count") else self.kind
        )

    def content(self) -> Iterator[bytes]:
        """What tells these targets and responses from others in a resume file, so it must not change."""
        yield repr([self.targets.names, self.targets.positions, self.responses.positions]).encode()
        yield self.numbers.astype("<i8").tobytes()
        for members, numbers in zip((self.targets, self.responses), self.numbers.T, strict=True):
            for part in map(members.table.encode, _parts(members, numbers)):
                yield repr(part.labels).encode() + part.values[self.study.order].astype("<f8").tobytes()
        if self.exclusive:
            yield self.controls.tobytes()


def load_pairs(arguments: Mapping[str, Any], options: Options, workers: Workers, *, common_rows: bool) -> Pairs:
    """`arguments` are those of `screen`. With `common_rows`, a row with any missing cell is dropped for all pairs."""
    missing, kind, given = (arguments[name] for name in ("missing", "response_kind", "given"))
    if missing not in ("raise", "drop", "fill"):
        raise InputError(f"missing must be 'raise', 'drop' or 'fill', not {missing!r}.")
    if kind not in _KINDS:
        raise InputError(f"response_kind must be continuous, binary, multiclass or count, not {kind!r}.")
    X, wanted, excluded, notes = _with_file(arguments, options)
    table = Table.of(X, categorical=arguments["categorical"], missing_codes=arguments["missing_codes"])
    named = None if arguments["pairs"] is None else named_pairs(arguments["pairs"])
    for role in (role for role, names in enumerate(wanted) if names is None):
        if named is None or given is None:
            raise InputError("Name the responses and the targets, or else both pairs and given (--pairs, --given).")
        wanted[role] = list(dict.fromkeys(named[role]))
    targets, controls = Members.of(wanted[0], table, "targets", grouped=True), list[int]()
    if arguments["controls"] is not None:
        targets, controls = targets.adding(arguments["controls"], "controls")
    responses = Members.of(wanted[1], table, "responses", grouped=False)
    table.require_coded([*targets.table.names, *responses.table.names] if arguments["missing_codes"] else ())
    numbers = number_pairs(named, targets, responses)
    reserved = dict.fromkeys(table.find(excluded, "exclude"), "not in use") if given is None else {}
    reserved |= dict.fromkeys(targets.columns_in(table), "a target")
    reserved |= dict.fromkeys(responses.columns_in(table), "a response")
    if given is None:
        _refuse_many_given(
            table, [*reserved, *table.find(() if arguments["exclude"] is None else arguments["exclude"], "exclude")]
        )
    rows = _complete_rows(targets, numbers[:, 0]) & _complete_rows(responses, numbers[:, 1]) if common_rows else None
    study = load(table, ..., {}, options, reserved=reserved, rows=rows).remark(notes)

    scans = _scanned_kinds(study, options)
    of_responses = Responses.of(responses, np.unique(numbers[:, 1]), study.order, kind, drop=missing == "drop")
    all_scanned = set(of_responses.kinds) <= {*scans, "constant", None}
    of_targets = Targets.of(targets, np.unique(numbers[:, 0]), workers, allowed=missing != "raise", scans=all_scanned)
    is_control = np.isin(np.arange(len(targets.names)), controls)
    exclusive = Exclusive.of(targets, is_control)
    if exclusive:
        study = study.remark([exclusive.note() if controls else NO_CONTROLS])
    if missing == "fill" and (gaps := of_targets.gaps.sum()):
        study = study.remark([Note(f"{gaps:,} missing cells of the targets took the commonest value of their column.")])
    elif of_targets.gaps.any() or of_responses.pattern.any():
        study = study.remark([Note(_OWN_ROWS)])
    exclusive = exclusive if controls else None
    pairs = Pairs(
        study,
        targets,
        responses,
        numbers,
        of_targets,
        of_responses,
        missing == "fill",
        kind,
        scans,
        is_control,
        exclusive,
    )
    _refuse_unserved(pairs, options)
    return evolve(pairs, study=_checked(pairs, options))


def _with_file(arguments: Mapping[str, Any], options: Options) -> tuple[Any, list[Any], list[Any], list[Note]]:
    """X, the targets and responses, the columns that are not to be given, and notes. `targets` may name a file."""
    X, wanted = arguments["X"], [arguments["targets"], arguments["responses"]]
    if not isinstance(wanted[0], PathLike):
        return X, wanted, [], []
    if not isinstance(X, pd.DataFrame):
        raise InputError("Where targets is a file, X must be a pandas frame, whose index or a column names its rows.")
    other = read_table(wanted[0], stream=True, registry=options.registry)
    joined, stored = Joined(X), other.attrs.get("stored")
    # Beside the variants, a PLINK file has a sex and a phenotype, which X may name too.
    joined.add(other if stored is None else other.drop(columns=X.columns, errors="ignore"), Path(wanted[0]))
    wanted[0] = (other.columns if stored is None else stored.about.index).tolist()
    unused = [*joined.keys, *other.columns.difference(X.columns)]
    return joined.table(), wanted, unused, list(map(Note, [*other.attrs["notes"], *joined.notes]))


def _refuse_many_given(table: Table, taken: list[int]) -> None:
    if len(rest := table.names.delete(taken)) > _MOST_GIVEN_UNASKED:
        raise InputError(
            f"{len(rest):,} columns are neither targets nor responses: {listing(rest)}. Name those to condition on "
            "in given= (--given)."
        )


def _parts(members: Members, numbers: Ints) -> Iterator[Ints]:
    """The positions of the columns that are in some pair, a few at a time."""
    return members.batches(np.unique(members.columns(np.unique(numbers))))


def _complete_rows(members: Members, numbers: Ints) -> Any:
    return ~np.any([members.table.encode(part).incomplete_rows(allowed=True) for part in _parts(members, numbers)], 0)


def _scanned_kinds(study: Study, options: Options) -> tuple[str, ...]:
    """The scan stands in for the copies of `auto`, wherever its statistic is `score` and a tail is allowed."""
    series = study.structure is not None and study.structure.kind != "clusters"
    if series or not (options.tail and is_auto(options.family) and is_auto(options.statistic)):
        return ()
    plain = evolve(absorbed(study), structure=None)
    try:
        _, *statistics = Target.methods(plain, Columns(np.zeros((study.labelled, 1))), options, KINDS)
    except InputError:
        return ()
    return tuple(kind for kind, name in zip(KINDS, statistics, strict=True) if name == "score")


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
    study, kinds = pairs.study, pairs.of_responses.kinds
    targets, responses = (np.unique(each) for each in pairs.numbers.T)
    if not (responses := responses[kinds[responses] != "constant"]).size:
        return study
    first = int(responses[0])
    part = restricted(study, pairs.of_responses.patterns[pairs.of_responses.pattern[first]])
    parts = [part.table]
    for members, numbers in ((pairs.targets, targets), (pairs.responses, responses[kinds[responses] != "count"])):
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
    return evolve(study, warnings=tuple(dict.fromkeys(shown.warnings)), notes=tuple(dict.fromkeys(shown.notes)))
