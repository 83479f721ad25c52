"""Small plugins as an author would first write them, for the tests of the core."""

import numpy as np

import mscrt_core as mscrt


class Permute:
    """Ten lines in a notebook: exact where the target is independent of the given columns."""

    columns = (0,)

    def updates(self, covariates):
        return [self]

    def sufficient_statistic(self, state):
        return np.sort(state[:, :, 0])

    def redraw(self, state, rng):
        return rng.permuted(state[:, :, :1], axis=1)


def covariance(x_target, x_given, y):
    return abs(x_target[:, 0] @ (y - y.mean()))


def run(abc, registry=None, target="b", **options):
    options = {"family": Permute(), "statistic": covariance, "copies": 19, "rng": 0} | options
    return mscrt.crt(abc, "y", target, registry=registry, **options)


def having(base=Permute, **members):
    """An instance of `base` with more members."""
    return type(base.__name__, (base,), members)()


def register(registry, roles, name, entry, **options):
    """Add `entry` in a plugin of its own, through the hook for `roles`, such as "families"."""

    def hook(self, register):
        register(name, lambda: entry, **options)

    registry.register(having(object, **{f"mscrt_register_{roles}": mscrt.hookimpl(hook)}), name)
    return registry
