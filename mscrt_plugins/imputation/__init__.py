"""Multiple imputation for missing="impute"."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.imputation._impute import impute


@hookimpl
def mscrt_register_imputers(register: Register) -> None:
    register("gibbs", impute, priority=50)
