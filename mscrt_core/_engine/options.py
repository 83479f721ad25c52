"""The options that all verbs share, as one object, and their streams of random numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import asdict, evolve, field, fields_dict, frozen
from numpy.random import Generator

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.model import ResponseModel
from mscrt_core._contract.response import Response
from mscrt_core._data.options import (
    MAX_COPIES,
    MAX_SWEEPS,
    DataOptions,
    estimator,
    job_count,
    proportion,
    seed_from,
    switch,
    whole_number,
)
from mscrt_core._registry.choice import FamilyLike, StatisticLike, is_auto, resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry
from mscrt_core._registry.responses import form_words, forms_taken

# Each use of randomness has a stream of its own, so that none shifts the numbers of another.
HUB, PREPARE, BLOCKS, PROBE, TIES, SHARED, SPLIT, TAIL = range(8)
USUAL_COPIES = 999
_CHECKS: dict[str, Any] = {
    "copies": lambda value: whole_number("copies", value, MAX_COPIES),
    "sweeps": lambda value: whole_number("sweeps", value, MAX_SWEEPS),
    "early_stop": lambda value: None if value is None else whole_number("early_stop", value, MAX_COPIES),
    "level": lambda value: proportion("level", value),
    "tail": lambda value: switch("tail", value),
    "n_jobs": job_count,
    "learner": estimator,
    "registry": lambda value: Registry.default() if value is None else value,
}


@frozen(eq=False, kw_only=True, getstate_setstate=False)
class Options:
    """The checked options of a run. Make them with `of`, and change them with `attrs.evolve`.

    Attributes:
        seed: what `rng` was reduced to. It repeats the run.
        family: as in `crt`, like the next seven.
        statistic: likewise.
        learner: likewise.
        copies: a number. It is 999 for "auto", until a study sizes it.
        sweeps: likewise.
        early_stop: likewise.
        n_jobs: likewise.
        progress: likewise.
        registry: never None.
        level: the error rate, for a study that has one.
        tail: whether p-values may be extrapolated, likewise.
        auto_copies: whether `copies` was "auto".

    Examples:
        >>> from mscrt_core.engine import Options
        >>> options = Options.of({"copies": 99, "given": ["age"], "rng": 1})
        >>> options.copies, options.seed, options.part(1).stream(100).random() == options.stream(100).random()
        (99, 1, False)
    """

    seed: int
    family: FamilyLike = "auto"
    statistic: StatisticLike = "auto"
    learner: Any = None
    copies: int = USUAL_COPIES
    sweeps: int = 3
    early_stop: int | None = None
    n_jobs: int | None = None
    progress: bool | None = None
    registry: Registry = field(factory=lambda: Registry.default())
    level: float = 0.05
    tail: bool = False
    auto_copies: bool = False
    _data: DataOptions | None = None
    _seeded: bool = True
    _part: int = 0

    @classmethod
    def of(cls, arguments: Mapping[str, Any], *, among_others: bool = False) -> "Options":
        """Check the keyword arguments of `crt`, and `level`, `tail` and `marginal`.

        With `among_others` any other is passed over, so that a function that spells them out can pass `locals()`.
        """
        data = {name: arguments[name] for name in fields_dict(DataOptions) if name in arguments}
        own = {name: arguments[name] for name in (*_CHECKS, "family", "statistic", "progress") if name in arguments}
        if not among_others and (unknown := sorted(arguments.keys() - {*data, *own, "rng"})):
            raise InputError(f"There is no option {unknown[0]!r}. The options are those of crt.")
        if auto_copies := is_auto(own.get("copies")):
            del own["copies"]
        for name in ("marginal", "independent"):
            switch(name, data.get(name, False))
        checked = {name: _CHECKS[name](value) if name in _CHECKS else value for name, value in own.items()}
        rng = arguments.get("rng")
        return cls(
            seed=seed_from(rng), seeded=rng is not None, auto_copies=auto_copies, data=DataOptions(**data), **checked
        )

    def part(self, number: int) -> "Options":
        """For one of many tests, numbered from 1: random numbers of its own, one thread, and no progress bar."""
        return evolve(self, part=number, n_jobs=1, progress=False)

    def stream(self, purpose: int, number: int = 0) -> Generator:
        """The same random numbers for the same seed, part and arguments. The purposes below 100 are the core's."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self._part, purpose, number)))

    def model(self, study: str, response: Response | None = None) -> Chosen[ResponseModel]:
        """The model of the highest priority that takes the `response`. An error names the `study` that needs it."""
        if not (found := self._models(response)):
            what = form_words(response.form) if response and self.registry._ranked("model") else "the response"
            absent = self.registry._absent()
            raise InputError(f"{study} needs a model of {what}, and no loaded plugin offers one.{absent}")
        return found[0]

    def entry(self, role: str, wanted: object) -> Chosen[Any]:
        """Build the "procedure", "transform" or other entry that the user has named, or adopt their object."""
        return resolve(role, wanted, self.registry)

    def _models(self, response: Response | None) -> list[Chosen[ResponseModel]]:
        models = (resolve("model", entry.name, self.registry) for entry in self.registry._ranked("model"))
        return [model for model in models if response is None or response.form in forms_taken(model)]

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker is sent the loaded study, and so needs none of the user's frames, graphs or iterators.
        kept = {name.lstrip("_"): value for name, value in asdict(self, recurse=False).items() if name != "_data"}
        return _rebuilt, (kept,)


def _rebuilt(options: dict[str, Any]) -> Options:
    return Options(**options)
