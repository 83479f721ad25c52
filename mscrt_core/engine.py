"""The door through which a study loads data, runs tests, draws copies, spreads work and resumes."""

from typing import TYPE_CHECKING

from mscrt_core._contract.findings import Doubt, Refusal, Repair
from mscrt_core._data.outcome import Outcome
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table
from mscrt_core._engine.checking import FinishedTest, regrouped
from mscrt_core._engine.fingerprint import fingerprint
from mscrt_core._engine.imputing import Imputer, impute
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.loading import check_table, load
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import Workers
from mscrt_core._engine.procedures import select_with
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.single import finish_test, repaired, run_test
from mscrt_core._engine.target import Target
from mscrt_core._registry.choice import auto_family, is_auto
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.readers import Match
from mscrt_core._registry.registry import registered_names as _registered_names

__all__ = [
    "Chosen",
    "Doubt",
    "FinishedTest",
    "Imputer",
    "Journal",
    "Match",
    "Options",
    "Outcome",
    "Refusal",
    "Repair",
    "Selector",
    "SharedFits",
    "Study",
    "Table",
    "Target",
    "Workers",
    "auto_family",
    "check_table",
    "fingerprint",
    "finish_test",
    "impute",
    "is_auto",
    "load",
    "pool_estimates",
    "pool_pvalues",
    "regrouped",
    "repaired",
    "run_test",
    "select_with",
    "selection_of",
]

if TYPE_CHECKING:
    from mscrt_plugins._fitting.pooling import pool_estimates, pool_pvalues
    from mscrt_plugins._fitting.selecting import Selector
    from mscrt_plugins.selection import selection_of
else:
    __getattr__ = _registered_names(__name__, __all__)
