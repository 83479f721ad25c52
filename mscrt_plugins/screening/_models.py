"""The responses of a screen, each in its own rows and with its fits, and their scan."""

from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, SharedFits, Study
from mscrt_plugins._fitting.rows import little_within
from mscrt_plugins.screening._members import evenly
from mscrt_plugins.screening._mixed import is_mixed, modeller_of
from mscrt_plugins.screening._null import Modeller, NullModel
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._rows import absorbed, restricted
from mscrt_plugins.screening._scan import gaps_in, scan
from mscrt_plugins.screening._target_terms import TargetTerms

# So many targets show what the targets have in common.
_PROBES = 64


@frozen(eq=False)
class Model:
    """A `study` that has one response, its shared `fits`, and the `target_terms` that the screen's targets follow."""

    study: Study
    fits: SharedFits
    target_terms: TargetTerms
    learner: Any
    _models: dict[tuple[bool, bool], NullModel] = field(factory=dict)

    def null_model(self, modeller: Modeller, terms: Floats | None = None) -> NullModel:
        """With the terms that the screen's targets follow, and any more `terms` (n, d) that one of them needs."""
        assert self.study.response is not None
        target_terms = (
            TargetTerms.nothing(len(modeller.rows(self.study.order))) if modeller.between else self.target_terms
        )
        terms = target_terms.terms if terms is None else np.hstack([target_terms.terms, modeller.rows(terms.T).T])
        return modeller.model(
            modeller.fit(self.study.table, self.study.response, terms, self.learner), target_terms.spread
        )

    def scanned(self, modeller: Modeller | None = None) -> NullModel | None:
        """The model for the scan, if the rows suffice for one."""
        modeller = modeller or modeller_of(self.study.structure)
        if (key := (modeller.between, modeller.clusters is None)) not in self._models and modeller.serves(
            self.study.table
        ):
            self._models[key] = self.null_model(modeller)
        return self._models.get(key)

    def scan(self, targets: Any, *, clustered: bool) -> Floats:
        """As `scan`, with p = NaN where only copies can tell. `clustered` says that the clusters are the user's own."""
        fit = self.scanned()
        structure = self.study.structure
        found = scan(fit, targets) if fit else np.full((2, len(targets)), np.nan)
        if not clustered or structure is None:
            return found
        little = little_within(structure, targets)
        found[:, little] = np.nan
        if is_mixed(structure):
            return found
        if not (still := np.flatnonzero(np.isnan(found[1]) & ~little)).size:
            return found
        modeller = evolve(Modeller.of(self.study.structure), between=True)
        assert modeller.clusters is not None
        low, high = (each.reduceat(targets[still], modeller.clusters.starts, axis=1) for each in (np.fmin, np.fmax))
        between = ~(low < high).any(axis=1)
        if between.any():
            means = self.scanned(modeller)
            found[:, still[between]] = scan(means, low[between]) if means else np.nan
            # The clusters' means give a slope, but no ratio.
            if self.study.response_kind != "continuous":
                found[1, still[between]] = np.nan
        return found


@frozen(eq=False)
class Models:
    """Makes the models, and keeps those in `known`. With `scanned`, a model is one for plain targets and the scan."""

    pairs: Pairs
    options: Options
    known: dict[tuple[int, bool], Model | None] = field(factory=dict)
    _rows: dict[tuple[int, bool], tuple[Study, TargetTerms | None]] = field(factory=dict)

    def study(self, pattern: int, present: Any = None, *, scanned: bool) -> Study:
        """In the rows of the responses with this `pattern`, and of those the ones that a target is `present` in."""
        if present is None:
            return self._shared(pattern, scanned)[0]
        study = restricted(restricted(self.pairs.study, self.pairs.of_responses.patterns[pattern]), present)
        return absorbed(study) if scanned else study

    def of(self, number: int, study: Study | None = None, *, scanned: bool) -> Model | None:
        """None for a response that is constant. `study` is for a target with rows of its own."""
        if study is not None:
            return self._model(number, study, None)
        if (number, scanned) not in self.known:
            shared = self._shared(self.pairs.of_responses.pattern[number], scanned)
            self.known[number, scanned] = self._model(number, *shared)
        return self.known[number, scanned]

    def keep_only(self, responses: Ints) -> None:
        """Forget what other responses needed."""
        for kept, wanted in ((self.known, responses), (self._rows, self.pairs.of_responses.pattern[responses])):
            numbers = set(np.unique(wanted).tolist())
            for key in [key for key in kept if key[0] not in numbers]:
                del kept[key]

    def scan(self, at: Ints) -> Floats:
        """(3, len(at)): the p-values, estimates and numbers of rows of these pairs."""
        pairs = self.pairs
        found = np.empty((3, len(at)))
        targets, responses = pairs.numbers[at].T
        for batch in pairs.targets.batches(np.unique(targets)):
            block = pairs.block(batch)
            inside = np.flatnonzero((targets >= batch[0]) & (targets <= batch[-1]))
            inside = inside[np.lexsort((targets[inside], responses[inside]))]
            gaps = bool(pairs.exclusive) or (not pairs.fill and pairs.of_targets.gaps[batch].any())
            for own in np.split(inside, np.flatnonzero(np.diff(responses[inside])) + 1):
                model = self.of(responses[own[0]], scanned=True)
                assert model is not None
                values = block if len(own) == len(batch) else block[np.searchsorted(batch, targets[own])]
                order = model.study.order
                if not np.array_equal(order, np.arange(values.shape[1])):
                    values = values.take(order, axis=1)
                found[2, own] = len(order) - (gaps_in(values) if gaps else 0)
                found[:2, own] = model.scan(values, clustered=pairs.study.structure is not None)
        return found

    def _shared(self, pattern: int, scanned: bool) -> tuple[Study, TargetTerms | None]:
        if (pattern, scanned) not in self._rows:
            pairs = self.pairs
            study = restricted(pairs.study, pairs.of_responses.patterns[pattern])
            study = absorbed(study) if scanned else study
            target_terms = None
            if scanned and Modeller().serves(study.table):
                probes, _ = pairs.targets.encode(evenly(np.flatnonzero(pairs.of_targets.plain), _PROBES))
                if pairs.fill:
                    probes.fill()
                target_terms = TargetTerms.by(study.table, probes.values[study.order].T.astype(float))
            self._rows[pattern, scanned] = study, target_terms
        return self._rows[pattern, scanned]

    def _model(self, number: int, study: Study, target_terms: TargetTerms | None) -> Model | None:
        if (response := self.pairs.response(number, study)) is None:
            return None
        own = evolve(study, response=response, response_names=(self.pairs.responses.names[number],))
        return Model(
            own,
            SharedFits.of(study, self.options, response, number),
            target_terms or TargetTerms.nothing(study.labelled),
            self.options.learner,
        )
