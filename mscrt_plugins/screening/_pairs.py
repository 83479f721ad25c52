"""The data of a screen. The given columns are loaded as in any test; the others are read as they are needed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core import Columns, InputError, Note, Response
from mscrt_core.arrays import Ints
from mscrt_core.display import listing
from mscrt_core.engine import Options, Study, Table, load
from mscrt_plugins.screening._members import Members, named_pairs, number_pairs

# More columns than this that are left over are more likely genes than covariates.
_MOST_GIVEN_UNASKED = 200
_CELLS = 2**21
_KINDS = (None, "continuous", "binary", "multiclass", "count")


@frozen(eq=False)
class Pairs:
    """`study` holds the given columns alone. `numbers` (m, 2) are each pair's target and response.

    With `fill`, a target's missing cell takes its column's commonest value. `kind` is that of all responses, if set.
    """

    study: Study
    targets: Members
    responses: Members
    numbers: Ints
    fill: bool
    kind: Any

    def target(self, number: int) -> Columns:
        return self.targets.table.read(self.targets.positions[number], self.study.order, fill=self.fill)

    def response(self, number: int) -> Response | None:
        """None if it is constant."""
        return self.responses.table.response(self.responses.positions[number][0], self.study.order, self.kind)

    def content(self) -> Iterator[bytes]:
        """What tells these targets and responses from others in a resume file, so it must not change."""
        yield repr([self.targets.names, self.targets.positions, self.responses.positions]).encode()
        yield self.numbers.astype("<i8").tobytes()
        for members, numbers in zip((self.targets, self.responses), self.numbers.T, strict=True):
            for part in map(members.table.encode, _batches(members, numbers)):
                yield repr(part.labels).encode() + part.values[self.study.order].astype("<f8").tobytes()


def load_pairs(arguments: Mapping[str, Any], options: Options) -> Pairs:
    """`arguments` are those of `screen`."""
    missing, kind, given = (arguments[name] for name in ("missing", "response_kind", "given"))
    if missing not in ("raise", "drop", "fill"):
        raise InputError(f"missing must be 'raise', 'drop' or 'fill', not {missing!r}.")
    if kind not in _KINDS:
        raise InputError(f"response_kind must be continuous, binary, multiclass or count, not {kind!r}.")
    table = Table.of(arguments["X"], categorical=arguments["categorical"], missing_codes=arguments["missing_codes"])
    named = None if arguments["pairs"] is None else named_pairs(arguments["pairs"])
    wanted = [arguments["targets"], arguments["responses"]]
    for role in (role for role, names in enumerate(wanted) if names is None):
        if named is None or given is None:
            raise InputError("Name the responses and the targets, or else both pairs and given (--pairs, --given).")
        wanted[role] = list(dict.fromkeys(named[role]))
    targets = Members.of(wanted[0], table, "targets", grouped=True)
    responses = Members.of(wanted[1], table, "responses", grouped=False)
    table.require_coded([*targets.table.names, *responses.table.names])
    numbers = number_pairs(named, targets, responses)
    reserved = dict.fromkeys(targets.columns_in(table), "a target")
    reserved |= dict.fromkeys(responses.columns_in(table), "a response")
    if given is None:
        _refuse_many_given(
            table, [*reserved, *table.find(() if arguments["exclude"] is None else arguments["exclude"], "exclude")]
        )
    fill = missing == "fill"
    gaps = _missing_cells(targets, numbers[:, 0], allowed=missing != "raise", fillable=True)
    complete = _missing_cells(responses, numbers[:, 1], allowed=missing == "drop", fillable=False) == 0
    study = load(table, ..., {}, options, reserved=reserved, rows=complete if fill else complete & (gaps == 0))
    if fill and gaps.any():
        study = study.remark(
            [Note(f"{gaps.sum():,} missing cells of the targets took the commonest value of their column.")]
        )
    return Pairs(study, targets, responses, numbers, fill, kind)


def _refuse_many_given(table: Table, taken: list[int]) -> None:
    if len(rest := table.names.delete(taken)) > _MOST_GIVEN_UNASKED:
        raise InputError(
            f"{len(rest):,} columns are neither targets nor responses: {listing(rest)}. Name those to condition on "
            "in given= (--given)."
        )


def _batches(members: Members, numbers: Ints) -> Iterator[list[int]]:
    """The positions of the columns that are in some pair, a few at a time."""
    positions = sorted({j for number in np.unique(numbers).tolist() for j in members.positions[number]})
    step = max(1, _CELLS // max(members.table.rows, 1))
    return (positions[k : k + step] for k in range(0, len(positions), step))


def _missing_cells(members: Members, numbers: Ints, *, allowed: bool, fillable: bool) -> Ints:
    """Their number in each row."""
    counts = np.zeros(members.table.rows, dtype=np.intp)
    for part in map(members.table.encode, _batches(members, numbers)):
        absent = np.isnan(part.values)
        try:
            part.incomplete_rows(allowed=allowed)
        except InputError as error:
            remedy = ' Or give those of targets their commonest value with missing="fill" (--missing fill).'
            raise InputError(f"{error}{remedy * bool(fillable and absent.any())}") from None
        counts += absent.sum(axis=1)
    return counts
