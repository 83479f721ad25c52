from mscrt_core.testing import parametrize_with_checks


@parametrize_with_checks(families=["poisson"], statistics=["spearman"], procedures=["bonferroni"])
def test_conformance(check):
    check()
