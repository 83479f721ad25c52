"""Multiple imputation for missing="impute", and a warning of gaps that were filled with one value."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.imputation._filled import FilledCheck
from mscrt_plugins.imputation._impute import impute


@hookimpl
def mscrt_register_studies(register: Register) -> None:
    register("missing=impute", impute)


@hookimpl
def mscrt_register_checks(register: Register) -> None:
    register("filled", FilledCheck)
