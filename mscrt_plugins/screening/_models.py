"""The responses of a screen, each in its own rows and with its fits, and their scan."""

from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, SharedFits, Study
from mscrt_plugins.screening._fit import Fit, Fitter
from mscrt_plugins.screening._followed import Followed
from mscrt_plugins.screening._members import evenly
from mscrt_plugins.screening._mixed import fitter_of, is_mixed
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._rows import absorbed, restricted
from mscrt_plugins.screening._scan import gaps_in, scan

# So many targets show what the targets have in common.
_PROBES = 64


@frozen(eq=False)
class Model:
    """A `study` that has one response, its shared `fits`, and what the screen's targets have `followed`."""

    study: Study
    fits: SharedFits
    followed: Followed | None = None
    _widened: list[Fit] = field(factory=list)

    def fit(self, fitter: Fitter, followed: Followed | None = None) -> Fit:
        """With nothing `followed` it has seen no target, and is the one that the statistic takes."""
        given = self.study.table
        if not followed:
            return self.fits.fit(fitter, given, len(given))
        assert self.study.response is not None
        return fitter(given, self.study.response, followed=followed)

    def scanned(self) -> Fit | None:
        """The fit for the scan, if the rows suffice for one."""
        fitter = fitter_of(self.study.structure)
        if not self._widened and fitter.serves(self.study.table):
            self._widened.append(self.fit(fitter, self.followed))
        return self._widened[0] if self._widened else None

    def scan(self, targets: Any, *, clustered: bool) -> Floats:
        """As `scan`, with p = NaN where only copies can tell. `clustered` says that the clusters are the user's own."""
        fit, given = self.scanned(), self.study.table
        found = scan(fit, targets) if fit else np.full((2, len(targets)), np.nan)
        if not clustered or is_mixed(self.study.structure):
            return found
        if not (still := np.flatnonzero(np.isnan(found[1]))).size:
            return found
        fitter = evolve(Fitter.of(self.study.structure), between=True)
        assert fitter.clusters is not None
        low, high = (each.reduceat(targets[still], fitter.clusters.starts, axis=1) for each in (np.fmin, np.fmax))
        between = ~(low < high).any(axis=1)
        if between.any():
            found[:, still[between]] = scan(self.fit(fitter), low[between]) if fitter.serves(given) else np.nan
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
    _rows: dict[tuple[int, bool], tuple[Study, Followed | None]] = field(factory=dict)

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
        pairs, found = self.pairs, np.empty((3, len(at)))
        targets, responses = pairs.numbers[at].T
        for batch in pairs.targets.batches(np.unique(targets)):
            block, inside = pairs.block(batch), np.flatnonzero((targets >= batch[0]) & (targets <= batch[-1]))
            inside = inside[np.lexsort((targets[inside], responses[inside]))]
            gaps = bool(pairs.exclusive) or (not pairs.fill and pairs.of_targets.gaps[batch].any())
            for own in np.split(inside, np.flatnonzero(np.diff(responses[inside])) + 1):
                model = self.of(responses[own[0]], scanned=True)
                assert model is not None
                values = block if len(own) == len(batch) else block[np.searchsorted(batch, targets[own])]
                order = model.study.order
                if len(order) < values.shape[1] or model.study.structure:
                    values = values.take(order, axis=1)
                found[2, own] = len(order) - (gaps_in(values) if gaps else 0)
                found[:2, own] = model.scan(values, clustered=pairs.study.structure is not None)
        return found

    def _shared(self, pattern: int, scanned: bool) -> tuple[Study, Followed | None]:
        if (pattern, scanned) not in self._rows:
            pairs = self.pairs
            study = restricted(pairs.study, pairs.of_responses.patterns[pattern])
            study, followed = absorbed(study) if scanned else study, None
            if scanned and Fitter().serves(study.table):
                probes, _ = pairs.targets.encode(evenly(np.flatnonzero(pairs.of_targets.plain), _PROBES))
                if pairs.fill:
                    probes.fill()
                followed = Followed.by(study.table, probes.values[study.order].T.astype(float))
            self._rows[pattern, scanned] = study, followed
        return self._rows[pattern, scanned]

    def _model(self, number: int, study: Study, followed: Followed | None) -> Model | None:
        if (response := self.pairs.response(number, study)) is None:
            return None
        own = evolve(study, response=response, response_names=(self.pairs.responses.names[number],))
        return Model(own, SharedFits.of(study, self.options, response, number), followed)
