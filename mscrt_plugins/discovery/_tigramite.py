"""The test as a conditional independence test of tigramite."""

import re
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import Columns, InputError, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.engine import Options, Table
from mscrt_plugins._fitting.selecting import COPIES_FOR_A_TAIL
from mscrt_plugins.discovery._lagged import Clock, lagged_test
from mscrt_plugins.discovery._search import Group, Nodes, Search, Verdict

try:
    from tigramite.independence_tests.independence_tests_base import CondIndTest
except ImportError as error:
    raise ImportError("This module needs tigramite. Install it with: pip install tigramite") from error


Lagged = Sequence[tuple[int, int]]

_OF_THE_DATAFRAME = {"clusters", "time", "lags", "kinship", "evidence", "independent", "missing", "missing_codes"}
_OF_THE_DATAFRAME |= {"weights", "frequency"}
# The null has seen to the time, and it is no news that a series is close to its last value.
_EXPECTED = re.compile(r"time=|low mobility")
_USUAL_LEVEL = 0.05
_FOLDS = 5


class CRT(CondIndTest):  # type: ignore[misc]
    """A test to pass as tigramite's `cond_ind_test`.

    The rows are those that tigramite picks, by the dataframe's mask, missing values and datasets. The null allows them
    to resemble their past. Lagged rows overlap, so every p-value is approximate, and one below the copies' floor
    comes from their tail. A test's value is the strength of the dependence, from 0 to 1, and has no sign.

    Args:
        mask_type: as in tigramite's own tests.
        verbosity: likewise.
        **options: those of `crt`, such as `rng`, `statistic` and `copies`. A variable is categorical if the dataframe's
            `data_type` says so and it has at most √n values, or if `categorical` has its position.

    Examples:
        >>> import numpy as np
        >>> from tigramite.data_processing import DataFrame
        >>> from tigramite.pcmci import PCMCI
        >>> from mscrt_core.tigramite import CRT
        >>> series = np.random.default_rng(0).normal(size=(200, 2))
        >>> series[1:, 1] += series[:-1, 0] ** 2
        >>> found = PCMCI(DataFrame(series), CRT(rng=0)).run_pcmci(tau_min=1, tau_max=1)
        >>> str(found["graph"][0, 1, 1])
        '-->'
    """

    measure = "mscrt"
    two_sided = False
    residual_based = False

    def __init__(self, *, mask_type: str | None = None, verbosity: int = 0, **options: Any) -> None:
        if taken := sorted(_OF_THE_DATAFRAME & options.keys()):
            raise InputError(
                f"{taken[0]}= cannot be passed: tigramite's DataFrame holds the times, datasets and missing_flag."
            )
        self._categorical = options.pop("categorical", ())
        # `lagged_test` allows for the order of the rows itself.
        self._search = Search(options | {"independent": True}, COPIES_FOR_A_TAIL, tail=True)
        self._registry = options.get("registry")
        self._verdicts: dict[object, Verdict] = {}
        super().__init__(mask_type=mask_type, verbosity=verbosity, significance="shuffle_test")

    def run_test(
        self,
        X: Lagged,
        Y: Lagged,
        Z: Lagged | None = None,
        tau_max: int = 0,
        cut_off: str = "2xtau_max",
        alpha_or_thres: float | None = None,
    ) -> tuple[Any, ...]:
        """The value and p-value of X and Y given Z, which list (variable, -lag). With a level, also the decision."""
        nodes, groups, clock, cells = self._rows(X, Y, Z, tau_max, cut_off)
        x, y, z = cells
        directed = max(lag for _, lag in x) < max(lag for _, lag in y)
        verdict = self._test(nodes, groups, clock, alpha_or_thres, directed=directed)
        dependent = None if alpha_or_thres is None else verdict.pvalue <= alpha_or_thres
        self.ci_results[tuple(x), tuple(y), tuple(z)] = (verdict.strength, verdict.pvalue, dependent)
        if self.verbosity > 1:
            self._print_cond_ind_results(val=verdict.strength, pval=verdict.pvalue, dependent=dependent)
        return _answer(verdict, alpha_or_thres)

    def run_test_raw(
        self,
        x: Floats,
        y: Floats,
        z: Floats | None = None,
        x_type: Any = None,
        y_type: Any = None,
        z_type: Any = None,
        alpha_or_thres: float | None = None,
    ) -> tuple[Any, ...]:
        """As `run_test`, of arrays (n, k) whose rows follow each other in time."""
        parts = [np.asarray(each) for each in (x, y, np.empty((len(x), 0)) if z is None else z)]
        if any(part.ndim != 2 or len(part) != len(x) for part in parts):
            raise InputError("x, y and z must be arrays of the shape (samples, dimension), with the same samples.")
        types = zip(parts, (x_type, y_type, z_type), strict=True)
        discrete = np.hstack([np.zeros(part.shape) if kind is None else kind for part, kind in types])
        roles = np.repeat(range(3), [part.shape[1] for part in parts])
        nodes, groups = _nodes(np.hstack(parts).T, roles, discrete.T)
        clock = Clock(np.zeros(len(x), dtype=np.intp), np.arange(len(x)))
        return _answer(self._test(nodes, groups, clock, alpha_or_thres, directed=False), alpha_or_thres)

    def get_dependence_measure(self, array: Floats, xyz: Any, data_type: Any = None) -> float:
        """The strength alone, of an `array` (dimension, samples) whose rows `xyz` marks as 0, 1 or 2."""
        nodes, groups = _nodes(array, xyz, data_type)
        return self._search.test(nodes, *groups, _USUAL_LEVEL).strength

    def get_model_selection_criterion(self, j: int, parents: Lagged, tau_max: int = 0) -> float:
        """The log of the parents' squared error in predicting held-out stretches of time. It picks `pc_alpha`."""
        nodes, (_, response, given), _, _ = self._rows([(j, 0)], [(j, 0)], parents, tau_max, "2xtau_max")
        outcome, inputs = (nodes.columns(group) for group in (response, given))
        rows = outcome.rows
        model = Options.of({"registry": self._registry}).model("Choosing pc_alpha").plugin
        unused = Columns(np.zeros((rows, 1)))
        errors = 0.0
        for each in one_hot(outcome.values, outcome.columns).T:
            predict = model.predictor(unused, inputs, each, np.arange(rows) * _FOLDS // rows)
            errors += np.square(each - predict(unused.values[None])[0]).mean()
        return float(np.log(max(errors, 1e-300)))

    def _test(
        self,
        nodes: Nodes,
        groups: tuple[Group, Group, Group],
        clock: Clock,
        level: float | None,
        *,
        directed: bool,
    ) -> Verdict:
        # A search at the level 1 keeps every link.
        level = _USUAL_LEVEL if level is None or level >= 1 else level
        key = nodes.digest(groups, clock.series, clock.time, level, directed)
        if key not in self._verdicts:
            verdict = lagged_test(self._search, nodes, groups, clock, level, directed=directed)
            self._verdicts[key] = evolve(verdict, residuals=())
        verdict = self._verdicts[key]
        cautions = [each for each in verdict.cautions if not _EXPECTED.search(each)]
        self._search.tell(cautions, *map(nodes.names, groups))
        return verdict

    def _rows(
        self, X: Lagged, Y: Lagged, Z: Lagged | None, tau_max: int, cut_off: str
    ) -> tuple[Nodes, tuple[Group, Group, Group], Clock, tuple[Lagged, Lagged, Lagged]]:
        """The table of a test, its rows' places in time, and the (variable, -lag) of the columns of X, Y and Z."""
        if (frame := self.dataframe) is None:
            raise InputError("The test has no data. Pass it to a search such as PCMCI, or call set_dataframe.")
        request = {"X": X, "Y": Y, "Z": sorted(Z or ()), "tau_max": tau_max, "cut_off": cut_off}
        request |= {"mask_type": self.mask_type, "return_cleaned_xyz": True}
        array, roles, cells, discrete = frame.construct_array(**request)
        # tigramite does not say which rows it took, but it takes the same from a dataframe that holds their numbers.
        longest = max(map(len, frame.values.values()))
        numbered = copy(frame)
        numbered.values = {
            key: np.where(np.isnan(values), np.nan, number * longest + np.arange(len(values))[:, None])
            for number, (key, values) in enumerate(frame.values.items())
        }
        stamps = numbered.construct_array(**request)[0]
        if np.isnan(stamps).any():
            raise InputError("The data hold NaN. Mark missing values with the DataFrame's missing_flag.")
        # A row that a bootstrap drew twice is no second piece of evidence.
        stamps, rows = np.unique(stamps[roles == 1].max(axis=0).astype(np.intp), return_index=True)
        columns = [cell for group in cells for cell in group]
        declared = Table.of(np.empty((0, frame.Ndata))).find(self._categorical, "categorical")
        marked = np.isin([variable for variable, _ in columns], declared)
        names = [f"{'XYZ'[role]}: {_name(frame, *cell)}" for role, cell in zip(roles, columns, strict=True)]
        nodes, groups = _nodes(array[:, rows], roles, discrete, names, marked)
        return nodes, groups, Clock(*np.divmod(stamps, longest)), cells


def _name(frame: Any, variable: int, lag: int) -> str:
    # The names of a dataframe with vectors are those of the vectors.
    name = frame.var_names[variable] if len(frame.var_names) == frame.Ndata == frame.N else variable
    return f"{name}(t{lag or ''})"


def _nodes(
    array: Floats, roles: Any, discrete: Any, names: Sequence[str] | None = None, declared: Any = False
) -> tuple[Nodes, tuple[Group, Group, Group]]:
    """From tigramite's `array` (dimension, samples), its marks of the `discrete` cells, and the `declared` factors.

    tigramite marks counts and categories alike. A variable whose values recur too seldom to be levels is a count.
    """
    frame = pd.DataFrame(array.T, columns=names)
    few = frame.nunique().to_numpy() <= np.sqrt(len(frame))
    categorical = frame.columns[few & (discrete is not None and np.all(discrete, axis=1)) | declared].tolist()
    x, y, z = (np.flatnonzero(roles == role).tolist() for role in range(3))
    return Nodes.of(frame, categorical=categorical), (x, y, z)


def _answer(verdict: Verdict, level: float | None) -> tuple[Any, ...]:
    return (verdict.strength, verdict.pvalue, *([] if level is None else [verdict.pvalue <= level]))
