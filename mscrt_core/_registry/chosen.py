"""A plugin's object, and the naming of that plugin in whatever goes wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from attrs import frozen

from mscrt_core._contract.errors import InputError, PluginError

_Plugin = TypeVar("_Plugin")


@frozen
class Chosen(Generic[_Plugin]):
    """A plugin's object, with the words that name it in results and errors.

    Attributes:
        plugin: the object.
        role: such as "family".
        name: what results call it.
        origin: the plugin and package that it came from, in words.
    """

    plugin: _Plugin
    role: str
    name: str
    origin: str

    def fault(self, problem: str) -> PluginError:
        """The error to raise for a breach of its contract. `problem` goes on from its name, as "has no ..." does."""
        return PluginError(f"The {self.role} {self.name!r} ({self.origin}) {problem}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Name the plugin in whatever unexpected error its code raises."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            if "read-only" in str(error) or "readonly" in str(error):
                raise self.fault(
                    "tried to change its input, or a column that it does not own. Work on a copy; "
                    "an update returns the new values of its own columns."
                ) from error
            raise self.fault(f"failed with {type(error).__name__}: {error}") from error
