"""Every built-in entry passes the checks that we ask of other people's."""

import pytest

import mscrt_core as mscrt
from mscrt_core.testing import parametrize_with_checks

OURS = [plugin for plugin in mscrt.plugins() if plugin.package == "mscrt"]
FAMILIES = [name for plugin in OURS for name in plugin.families]
STATISTICS = [name for plugin in OURS for name in plugin.statistics]
# Checking them all takes minutes, so the quick tests take a few.
QUICK = {"families": ["mvn", "propensity"], "statistics": ["omnibus", "lm-ssr", "score"]}
CONFIGURED = [mscrt.family("mvn", basis="curved"), mscrt.family("gaussian", basis="curved")]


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
