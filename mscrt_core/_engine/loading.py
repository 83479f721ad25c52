"""Loading a study for a run: read the table, show it to the checks, and learn its graph if asked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mscrt_core._contract.errors import InputError
from mscrt_core._data.loading import load_study, with_counts
from mscrt_core._data.outcome import Outcome
from mscrt_core._data.roles import Targets
from mscrt_core._data.study import Study
from mscrt_core._engine.checking import run_checks
from mscrt_core._engine.imputing import impute
from mscrt_core._engine.learning import with_learned_graph
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import Workers
from mscrt_core._registry.choice import is_auto, resolve


def load(
    X: Any,
    y: Any,
    targets: Targets,
    options: Options,
    *,
    reserved: Mapping[int, str] | None = None,
    rows: NDArray[np.bool_] | None = None,
) -> Study:
    """Check what the user passed, once, and turn it into numbers.

    Args:
        X: as in `crt`, or a `Table`.
        y: as in `crt`, or `...` for no response.
        targets: the columns of each target, under the words with which messages name it. None makes a target of
            each column, and `{}` loads the given columns alone.
        options: from `Options.of`.
        reserved: the columns that the caller reads for itself, as {position: its role, in words}.
        rows: whether the caller can use each row. The others count as dropped.

    Returns:
        The study, with the checks' warnings and notes on its table.

    Examples:
        >>> import pandas as pd
        >>> from mscrt_core.engine import Options, load
        >>> X = pd.DataFrame({"dose": [1, 2, 4, 8], "age": [31, 52, 44, 60], "cured": [0, 0, 1, 1]})
        >>> study = load(X, "cured", {"target": "dose"}, Options.of({}))
        >>> [column.name for column in study.table], study.targets[0].tolist(), study.response_kind
        (['dose', 'age'], [0], 'binary')
    """
    if (data := options._data) is None:
        raise InputError("load needs the options as Options.of made them, so call it before any work is spread.")
    with Workers(options) as workers, workers.waiting("preparing the table"):
        study = load_study(X, y, targets, data, reserved=reserved, rows=rows)
        if study.strata is not None:
            _require_trial(options)
        counts = is_auto(options.statistic) and not (isinstance(y, Outcome) and y.kind)
        if study.gaps:
            study = impute(with_counts(study) if counts else study, options)
        study = check_table(study.remark(options.registry._broken), options)
        study = with_counts(study) if counts else study
        return with_learned_graph(study, options) if data.learns_graph else study


def _require_trial(options: Options) -> None:
    """`auto` takes the family "randomized" for a trial. Any other would pass the declaration over in silence."""
    family = resolve("family", "randomized", options.registry)
    if not is_auto(options.family) and resolve("family", options.family, options.registry).name != family.name:
        raise InputError("randomized= says how the copies are drawn. Leave out family= (--family), or the other.")


def check_table(study: Study, options: Options) -> Study:
    """Show a study to the checks, as `load` does. It is for one that has gained columns or a response since.

    Args:
        study: the data.
        options: their registry has the checks.

    Returns:
        The same study, with the checks' warnings and notes added.

    Examples:
        >>> import attrs, mscrt_core as mscrt
        >>> from mscrt_core.engine import Options, check_table, load
        >>> options = Options.of({})
        >>> study = load({"dose": range(30), "age": [40] * 30}, [0, 1] * 15, {"target": "dose"}, options)
        >>> check_table(attrs.evolve(study, notes=()), options).notes
        ("The given column 'age' is constant, and adds nothing.",)
    """
    return study.remark(run_checks("check_study", study, options))
