"""The test as a conditional independence test of tigramite."""

from typing import TYPE_CHECKING

__all__ = ["CRT"]

if TYPE_CHECKING:
    from mscrt_plugins.discovery._tigramite import CRT
else:
    from mscrt_core import Discovery as _Discovery

    CRT = _Discovery.adapter("tigramite").CRT
    CRT.__module__ = __name__
