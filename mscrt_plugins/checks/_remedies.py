"""The repairs that take rows for dependent, with the arguments that would declare them."""

from collections.abc import Hashable, Sequence

from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Repair

AS_DECLARED = (
    "If you know this to be a false alarm, independent=True (--independent) turns off such repairs and keeps any "
    "dependence that you declared."
)
NAME_EITHER = "Name the column of times in time= (--time), or that of people or places in clusters= (--clusters)."
ROW_ORDER = "the order of the rows"


def by_clusters(found: str, name: Hashable, labels: Floats | Ints, declare: str) -> Repair:
    done = "with those rows as clusters"
    return Repair(found=found, done=done, declare=declare, overrule=AS_DECLARED, clusters={name: labels})


def by_time(found: str, name: Hashable, times: Floats | Ints, declare: str = "") -> Repair:
    declare = declare or f"Pass time={name!r} (--time {name})."
    done = "with the rows as a series" if name == ROW_ORDER else f"with {name!r} as the time"
    return Repair(found=found, done=done, declare=declare, overrule=AS_DECLARED, time={name: times})


def as_clusters(names: Sequence[Hashable]) -> str:
    """The argument that declares the last of the `names` beside the others."""
    # Labels that were passed as values have the argument's name.
    if any(str(name).partition("[")[0] == "clusters" for name in names[:-1]):
        return f"{names[-1]!r} beside the present labels, in a list as clusters="
    flags = " ".join(f"--clusters {each}" for each in names)
    return f"clusters={names[0] if len(names) == 1 else list(names)!r} ({flags})"
