"""The test as a conditional independence test of causal-learn."""

from typing import TYPE_CHECKING

__all__ = ["register"]

if TYPE_CHECKING:
    from mscrt_plugins.discovery._causal_learn import register
else:
    from mscrt_core import Discovery as _Discovery

    _adapter = _Discovery.adapter("causal_learn")
    register = _adapter.register
    # The pickle of a search's result finds its test through these.
    _registered = _adapter._registered
    _blank = _adapter._blank
    _registered.__module__ = _blank.__module__ = __name__
