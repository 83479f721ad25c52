"""Every built-in entry passes the checks that we ask of other people's."""

import pytest

import mscrt_core as mscrt
from mscrt_core.testing import parametrize_with_checks

OURS = [plugin for plugin in mscrt.plugins() if plugin.package == "mscrt"]
# Their search for moves takes longer than the checks of all other families together.
COSTLY = ["ising", "potts"]
CONFIGURED = [mscrt.family("mvn", basis="curved"), mscrt.family("gaussian", basis="curved")]


@parametrize_with_checks(
    families=[name for plugin in OURS for name in plugin.families if name not in COSTLY] + CONFIGURED,
    statistics=[name for plugin in OURS for name in plugin.statistics],
    procedures=[name for plugin in OURS for name in plugin.procedures],
)
def test_built_in_entry(check):
    check()


@pytest.mark.slow
@parametrize_with_checks(families=COSTLY)
def test_costly_built_in_family(check):
    check()
