"""The one test loop: copies are drawn in blocks, and every scorer that has not stopped early scores each block."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.summaries import Summarize, SummaryScorer
from mscrt_core._engine.chain import Chain, block_sizes
from mscrt_core._engine.options import BLOCKS, Options
from mscrt_core._engine.parallel import Workers, run_each, stop_if_cancelled
from mscrt_core._engine.pvalues import Threshold
from mscrt_core._engine.scoring import CheckedScorer, equal_to


@frozen(eq=False)
class Scoring:
    """A prepared statistic, its `short` form if used, and the observed score. `drawn` scores need no copies."""

    scorer: CheckedScorer
    short: SummaryScorer | None
    threshold: Threshold
    drawn: bool = False


@frozen(eq=False)
class Blocks:
    """All that a worker needs to draw and score a block. With `summarize`, all `tests` are `short`."""

    chain: Chain
    observed: Floats
    options: Options
    tests: Mapping[int, Scoring]
    summarize: Callable[[int, Generator], Summarize] | None

    def scores(self) -> dict[int, Floats]:
        """Those of the copies for each test, in the order drawn, until it stops early or the copies run out."""
        options = self.options
        found: dict[int, list[Floats]] = {number: [] for number in self.tests}
        # How many more copies must reach each running test's score for it to stop.
        running = dict.fromkeys(self.tests, options.early_stop or np.inf)

        def receive(block: dict[int, Floats]) -> bool:
            nonlocal running
            for number in running:
                found[number].append(block[number])
                running[number] -= len(self.tests[number].threshold.reached(block[number]))
            workers._advance(len(block[number]))
            running = {number: left for number, left in running.items() if left > 0}
            return bool(running)

        sizes = block_sizes(options.copies, self.chain.hub.size, short=self.summarize is not None and self.chain.short)
        blocks = ((place, size, list(running)) for place, size in enumerate(sizes))
        with Workers(options) as workers:
            workers.expect(options.copies, "copies")
            run_each(Blocks._score, self, blocks, receive, options.n_jobs)
        return {number: np.concatenate(parts) for number, parts in found.items()}

    def _score(self, block: tuple[int, int, Sequence[int]]) -> dict[int, Floats]:
        place, size, numbers = block
        rng = self.options.stream(BLOCKS, place)
        if self.summarize:
            summarize = self.summarize(size, rng)
        else:
            copies = self.chain.draw(size, rng)[:, : len(self.observed)]
            same = equal_to(self.observed, copies)
        scores = {}
        for number in numbers:
            stop_if_cancelled()
            test = self.tests[number]
            if test.short:
                scores[number] = test.short.score(summarize(test.short.directions))
            else:
                scores[number] = test.scorer(copies)
                scores[number][same] = test.threshold.observed
        return scores
