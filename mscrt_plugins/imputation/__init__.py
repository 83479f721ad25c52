"""Multiple imputation for missing="impute"."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.imputation._impute import impute


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("missing=impute", impute)
