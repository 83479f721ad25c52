"""The hooks, which only register."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import pluggy

from mscrt_core._contract.layout import Layout

_hookspec = pluggy.HookspecMarker("mscrt")
hookimpl = pluggy.HookimplMarker("mscrt")
"""The decorator that marks a function as a plugin's implementation of the hook of that name."""


class Register(Protocol):
    """The function that each hook is handed.

    Examples:
        >>> import mscrt_core as mscrt
        >>> class Mine:
        ...     @mscrt.hookimpl
        ...     def mscrt_register_families(self, register):
        ...         register("bendy", lambda: mscrt.family("mvn", basis="curved"))
        >>> registry = mscrt.Registry()
        >>> registry.register(Mine())
        >>> registry.family("bendy").basis
        'curved'
    """

    def __call__(
        self,
        name: str,
        factory: Callable[..., object],
        *,
        priority: int | None = None,
        auto: Callable[[Layout], Mapping[str, object] | None] | None = None,
        needs: Sequence[str] = (),
        advice: Mapping[str, str] | None = None,
    ) -> None:
        """Add an entry.

        Args:
            name: what users call it.
            factory: `factory(**options)` builds it, and the first line of its docstring describes it.
            priority: `auto` takes the entry of highest priority that fits. Without one, the entry must be named.
            auto: `auto(layout)` returns the options to build it with then, or None where it must be named.
            needs: other plugins that the entry reaches through the registry.
            advice: for each problem that the entry remedies, the words with which a warning recommends it.
        """


@_hookspec
def mscrt_register_families(register: Register) -> None:
    """Register each `Family` of this plugin.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_statistics(register: Register) -> None:
    """Register each `Statistic` of this plugin.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_procedures(register: Register) -> None:
    """Register each `Procedure` of this plugin.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_readers(register: Register) -> None:
    """Register each `Reader` of this plugin. Readers are asked by priority, and None counts as 0.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_transforms(register: Register) -> None:
    """Register each `Transform` of this plugin.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_models(register: Register) -> None:
    """Register each `ResponseModel` of this plugin. `explain` and `calibrate` use the one of highest priority.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_checks(register: Register) -> None:
    """Register each `Check` of this plugin. All of them run.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_studies(register: Register) -> None:
    """Register each function and class that is to be found as `mscrt_core.<name>`.

    Args:
        register: call it with the name, in its letter case, and the function or class itself.
    """


@_hookspec
def mscrt_register_imputers(register: Register) -> None:
    """Register each `engine.Imputer` of this plugin. The one of highest priority serves `missing="impute"`.

    Args:
        register: call it once for each, as `Register` shows.
    """


@_hookspec
def mscrt_register_tails(register: Register) -> None:
    """Register each function that extrapolates a p-value. The one of highest priority runs where no copy is as high.

    Args:
        register: call it with a name and `f(score, copies, stated=None, target=None, scorer=None)`, which returns a
            chance or None. `copies` are their scores, `stated` is the family's own value, and `target` the
            `engine.Target`. The last three are left out where scores were drawn without copies.
    """


@_hookspec
def mscrt_register_commands(register: Register) -> None:
    """Register each command of this plugin, to be run as `mscrt <name>`.

    Args:
        register: call it with the name, and a function that returns what `mscrt_core.cli.command` made.
    """
