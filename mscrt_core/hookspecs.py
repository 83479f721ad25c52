"""What a plugin implements: hooks that register, protocols that do the work, and `Has...` for all that is optional.

Shapes: n rows, t target columns. A batch of candidates for the target is an array (batch, n, t) of float64
in the data's own units, with categorical columns as codes 0, 1, ... Arrays handed to a plugin are read-only.
Updates and scorers run on several threads at once, so they keep no state between calls.
"""

from mscrt_core._contract.capabilities import (
    HasAdjustedPvalues,
    HasAssumption,
    HasBlame,
    HasCompanions,
    HasDeclines,
    HasDependence,
    HasDiagnose,
    HasDrawSummaries,
    HasErrorRate,
    HasEstimateEffect,
    HasExact,
    HasExample,
    HasFollowedTerms,
    HasFuse,
    HasIndependent,
    HasLearnGraph,
    HasLearnGraphWithRegistry,
    HasLeftover,
    HasModelFree,
    HasName,
    HasNormalize,
    HasNote,
    HasProjectionTail,
    HasReadGraph,
    HasReadGroups,
    HasResponses,
    HasSimulate,
    HasSimulateDependent,
    HasStructures,
    HasStuck,
    HasSummaryScorer,
    HasUnsupported,
    HasWrite,
)
from mscrt_core._contract.family import Family, LocalUpdate
from mscrt_core._contract.hooks import (
    Register,
    hookimpl,
    mscrt_register_checks,
    mscrt_register_commands,
    mscrt_register_families,
    mscrt_register_models,
    mscrt_register_procedures,
    mscrt_register_readers,
    mscrt_register_statistics,
    mscrt_register_studies,
    mscrt_register_transforms,
)
from mscrt_core._contract.layout import Lookup
from mscrt_core._contract.model import ResponseModel, Simulator
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.reader import Catalogue, Reader, ReadRequest
from mscrt_core._contract.statistic import Scorer, Statistic
from mscrt_core._contract.structure import Structure
from mscrt_core._contract.summaries import Summaries, Summarize, SummaryScorer
from mscrt_core._contract.transform import Transform
from mscrt_core._data.options import RandomLike
from mscrt_core._engine.checking import Check
from mscrt_core._registry.choice import FamilyLike, StatisticLike

__all__ = [
    "Catalogue",
    "Check",
    "Family",
    "FamilyLike",
    "HasAdjustedPvalues",
    "HasAssumption",
    "HasBlame",
    "HasCompanions",
    "HasDeclines",
    "HasDependence",
    "HasDiagnose",
    "HasDrawSummaries",
    "HasErrorRate",
    "HasEstimateEffect",
    "HasExact",
    "HasExample",
    "HasFollowedTerms",
    "HasFuse",
    "HasIndependent",
    "HasLearnGraph",
    "HasLearnGraphWithRegistry",
    "HasLeftover",
    "HasModelFree",
    "HasName",
    "HasNormalize",
    "HasNote",
    "HasProjectionTail",
    "HasReadGraph",
    "HasReadGroups",
    "HasResponses",
    "HasSimulate",
    "HasSimulateDependent",
    "HasStructures",
    "HasStuck",
    "HasSummaryScorer",
    "HasUnsupported",
    "HasWrite",
    "LocalUpdate",
    "Lookup",
    "Procedure",
    "RandomLike",
    "ReadRequest",
    "Reader",
    "Register",
    "ResponseModel",
    "Scorer",
    "Simulator",
    "Statistic",
    "StatisticLike",
    "Structure",
    "Summaries",
    "Summarize",
    "SummaryScorer",
    "Transform",
    "hookimpl",
    "mscrt_register_checks",
    "mscrt_register_commands",
    "mscrt_register_families",
    "mscrt_register_models",
    "mscrt_register_procedures",
    "mscrt_register_readers",
    "mscrt_register_statistics",
    "mscrt_register_studies",
    "mscrt_register_transforms",
]
