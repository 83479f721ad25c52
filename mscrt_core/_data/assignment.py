"""The option `randomized`: the strata within which a trial's target was assigned."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.encoding import Encoded, encode
from mscrt_core._data.factors import several, values_for_rows
from mscrt_core._data.frames import is_name
from mscrt_core._data.options import MAX_LEVELS, DataOptions
from mscrt_core._data.table import Table


@frozen(eq=False)
class Assignment:
    """The combinations of the `factors` are the strata. `positions` are those of the factors that are columns of X.

    Such a column is given, as levels, so that the statistic adjusts for it. One of too many levels is not `adjusted`.
    """

    factors: Encoded
    positions: list[int]
    adjusted: list[int]

    def declare(self, table: Table) -> Table:
        return evolve(table, categorical=table._categorical.union(table.names[self.adjusted]))

    def given(self, table: Table, given: Sequence[int], taken: Mapping[int, str]) -> list[int]:
        """The `given` columns with the strata's. `taken` says, by position, what other role some columns have."""
        for position in self.positions:
            if taken.get(position, "excluded") != "excluded":
                raise InputError(
                    f"randomized names {listing(table.names[[position]])}, which is also {taken[position]}. It takes "
                    "True (--randomized), or the columns within whose strata the target was assigned (--strata)."
                )
        return sorted(set(given).difference(self.positions).union(set(self.adjusted) - taken.keys()))


def read_assignment(options: DataOptions, table: Table) -> Assignment | None:
    declared = options.randomized
    if declared is None or (isinstance(declared, bool | np.bool_) and not declared):
        return None
    if options.graph is not None or options.unlabeled is not None:
        raise InputError("randomized= needs no model of the columns, so leave out graph= and unlabeled=.")
    if options.time is not None:
        raise InputError(
            "randomized= is exact however the rows depend on each other, so leave out time= (--time). If subjects or "
            "periods of several rows were assigned as wholes, name them in clusters= (--clusters)."
        )
    whole = isinstance(declared, bool | np.bool_) or (isinstance(declared, list | tuple) and not declared)
    columns = [pd.Series(np.zeros(table.rows))]
    positions = dict[int, int]()
    for each in () if whole else several(declared, table):
        if is_name(each):
            (position,) = table.find([each], "randomized")
            positions[position] = len(columns)
            columns.append(table.frame([position]).iloc[:, 0])
        else:
            columns.append(values_for_rows(each, "randomized", table))
    frame = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    factors = encode(frame, frame.columns.tolist())
    most = min(MAX_LEVELS, table.rows // 2)
    return Assignment(factors, list(positions), [at for at, j in positions.items() if len(factors.labels[j]) <= most])
