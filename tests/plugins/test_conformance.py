"""Every built-in entry passes the checks that we ask of other people's."""

import numpy as np
import pytest

import mscrt_core as mscrt
from mscrt_core.testing import parametrize_with_checks

OURS = [plugin for plugin in mscrt.plugins() if plugin.package == "mscrt"]
# `classic` needs its options, and `baseline` a response with start-stop rows.
FAMILIES = [name for plugin in OURS for name in plugin.families if name not in ("classic", "baseline")]
STATISTICS = [name for plugin in OURS for name in plugin.statistics]
# Checking them all takes minutes, so the quick tests take a few.
QUICK = {"families": ["mvn", "propensity"], "statistics": ["omnibus", "lm-ssr", "score"]}
CONFIGURED = [mscrt.family("mvn", basis="curved"), mscrt.family("gaussian", basis="curved")]
CONFIGURED += [mscrt.family("classic", covariance=0.6 ** np.abs(np.subtract.outer(range(4), range(4))))]


@parametrize_with_checks(**QUICK, procedures=[name for plugin in OURS for name in plugin.procedures])
def test_built_in_entry(check):
    check()


@pytest.mark.slow
@parametrize_with_checks(
    families=[name for name in FAMILIES if name not in QUICK["families"]] + CONFIGURED,
    statistics=[name for name in STATISTICS if name not in QUICK["statistics"]],
)
def test_other_built_in_entry(check):
    check()
