"""Multiple imputation for missing="impute"."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins._fitting.pooling import pool_estimates, pool_pvalues
from mscrt_plugins.imputation._impute import impute
from mscrt_plugins.imputation._pooled import pooled_test


class Gibbs:
    """Draws ten completed tables from a joint model of all columns, and pools their tests."""

    impute = staticmethod(impute)
    test = staticmethod(pooled_test)


@hookimpl
def mscrt_register_imputers(register: Register) -> None:
    register("gibbs", Gibbs, priority=50)


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    for each in (pool_estimates, pool_pvalues):
        register(each.__name__, each)
