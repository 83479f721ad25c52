"""The model of the response that will run."""

from typing import cast

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.model import ResponseModel
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

_MEMBERS = ("smoothers", "log_ratio", "predictor", "simulator")


def choose_model(verb: str, registry: Registry) -> Chosen[ResponseModel]:
    if not (ranked := registry._ranked("model")):
        raise InputError(f"{verb} needs a model of the response, and no loaded plugin offers one.{registry._absent()}")
    entry = registry._find("model", ranked[0].name)
    model = Chosen(cast(ResponseModel, registry._build(entry, {})), entry.role, entry.name, entry.origin)
    if lacking := [member for member in _MEMBERS if not hasattr(model.plugin, member)]:
        raise model.fault(f"has no {' or '.join(lacking)}. It must follow mscrt_core.hookspecs.ResponseModel.")
    return model
