"""The test as a conditional independence test of pgmpy."""

from typing import TYPE_CHECKING

__all__ = ["CRT"]

if TYPE_CHECKING:
    from mscrt_plugins.discovery._pgmpy import CRT
else:
    from mscrt_core import Discovery as _Discovery

    CRT = _Discovery.adapter("pgmpy").CRT
    CRT.__module__ = __name__
