import numpy as np
import pytest
from scipy import stats

import mscrt_core as mscrt
from tests.notebook import having, register


def halving(self, values, method, name):
    return values / 2


def test_the_transforms_equal_scipy_and_the_method_of_the_family(abc):
    positive = np.exp(abc)
    ranked, powered = (mscrt.normalize(positive, method)["a"] for method in ("rank-normal", "box-cox"))
    np.testing.assert_allclose(ranked, stats.norm.ppf((positive["a"].rank() - 0.5) / 100))
    np.testing.assert_allclose(stats.zscore(powered), stats.zscore(stats.boxcox(positive["a"])[0]), atol=1e-5)
    for method, expected in {"rank-normal": ranked, "box-cox": powered}.items():
        np.testing.assert_array_equal(
            mscrt.family("gaussian").normalize(positive["a"].to_numpy(), method, "a"), expected
        )


def test_a_plugin_adds_a_transform(abc):
    registry = register(mscrt.Registry(), "transforms", "cube", having(object, apply=lambda self, x, name: x**3))
    changed = mscrt.normalize(abc, "cube", exclude="y", registry=registry)
    np.testing.assert_allclose(changed, (abc**3).assign(y=abc["y"]))
    with pytest.raises(mscrt.InputError, match="'box-cox' or 'cube', not 'log'"):
        mscrt.normalize(abc, "log", registry=registry)


@pytest.mark.parametrize(
    ("loaded", "priority", "method", "serves"),
    [
        ([], 1, "rank-normal", True),
        (["gaussian"], 1, "half", True),
        (["gaussian"], 99, "rank-normal", True),
        (["gaussian"], 1, "rank-normal", False),
    ],
)
def test_a_family_that_has_normalize_serves_by_its_priority(abc, loaded, priority, method, serves):
    registry = register(mscrt.Registry(loaded), "families", "older", having(normalize=halving), priority=priority)
    assert mscrt.normalize(abc, method, registry=registry).equals(abc / 2) == serves


def test_a_missing_or_faulty_transform_is_named(abc):
    with pytest.raises(mscrt.InputError, match="offers transforms.*gaussian"):
        mscrt.normalize(abc, registry=mscrt.Registry([]))
    registry = register(mscrt.Registry([]), "transforms", "mean", having(object, apply=lambda self, x, name: x.mean()))
    with pytest.raises(mscrt.PluginError, match="transform 'mean'.*one finite number for each"):
        mscrt.normalize(abc, "mean", registry=registry)
