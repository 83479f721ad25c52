import numpy as np
import pytest
from scipy import stats

import mscrt_core as mscrt
from tests.notebook import having, register


def test_the_transforms_equal_scipy(abc):
    positive = np.exp(abc)
    ranked, powered = (mscrt.normalize(positive, method)["a"] for method in ("rank-normal", "box-cox"))
    np.testing.assert_allclose(ranked, stats.norm.ppf((positive["a"].rank() - 0.5) / 100))
    np.testing.assert_allclose(stats.zscore(powered), stats.zscore(stats.boxcox(positive["a"])[0]), atol=1e-5)


def test_a_plugin_adds_a_transform(abc):
    registry = register(mscrt.Registry(), "transforms", "cube", having(object, apply=lambda self, x, name: x**3))
    changed = mscrt.normalize(abc, "cube", exclude="y", registry=registry)
    np.testing.assert_allclose(changed, (abc**3).assign(y=abc["y"]))
    with pytest.raises(mscrt.InputError, match="'log'. The choices are box-cox, cube"):
        mscrt.normalize(abc, "log", registry=registry)


def test_a_missing_or_faulty_transform_is_named(abc):
    with pytest.raises(mscrt.InputError, match="No transform is registered.*gaussian"):
        mscrt.normalize(abc, registry=mscrt.Registry([]))
    registry = register(mscrt.Registry([]), "transforms", "mean", having(object, apply=lambda self, x, name: x.mean()))
    with pytest.raises(mscrt.PluginError, match="transform 'mean'.*one finite number for each"):
        mscrt.normalize(abc, "mean", registry=registry)
