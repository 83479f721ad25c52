"""The door through which a study loads data, runs tests, draws copies, spreads work and resumes."""

from mscrt_core._contract.findings import Doubt, Refusal, Repair
from mscrt_core._data.outcome import Outcome
from mscrt_core._data.study import Study
from mscrt_core._data.table import Table
from mscrt_core._engine.checking import FinishedTest, regrouped
from mscrt_core._engine.groups import selection_of
from mscrt_core._engine.imputing import impute
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.loading import check_table, load
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import Workers
from mscrt_core._engine.pooling import pool_estimates, pool_pvalues
from mscrt_core._engine.selecting import Selector
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.single import finish_test, repaired, run_test
from mscrt_core._engine.target import Target
from mscrt_core._registry.choice import is_auto
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.readers import Match

__all__ = [
    "Chosen",
    "Doubt",
    "FinishedTest",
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
    "check_table",
    "finish_test",
    "impute",
    "is_auto",
    "load",
    "pool_estimates",
    "pool_pvalues",
    "regrouped",
    "repaired",
    "run_test",
    "selection_of",
]
