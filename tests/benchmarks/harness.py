"""What the studies share: repeating a trial on seeded data sets, and reporting."""

import contextlib
import io
import json
import re
import time
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import mscrt_core as mscrt

LEVEL = 0.05
DATA_SETS = 400


@dataclass(frozen=True)
class Run:
    """The options of one run. With a `cache` folder, finished cells are kept and not computed again."""

    quick: bool = False
    jobs: int = 1
    cache: Path | None = None
    figures: Path | None = None

    def count(self, full):
        return min(2, full) if self.quick else full

    def repeat(self, trial, *arguments, count=DATA_SETS):
        """Return the values of `trial(seed, *arguments)` for `count` seeds, and the median CPU seconds of one."""
        count = self.count(count)
        key = re.sub(r"[^\w.-]+", "_", " ".join(map(str, [trial.__name__, *arguments, count])))
        stored = self.cache and self.cache / f"{key}.json"
        if stored and stored.exists():
            values, seconds = json.loads(stored.read_text())
        else:
            with threadpool_limits(1):
                rows = Parallel(self.jobs)(delayed(_timed)(trial, seed, arguments) for seed in range(count))
            values, seconds = [value for value, _ in rows], float(np.median([spent for _, spent in rows]))
            if stored:
                stored.parent.mkdir(parents=True, exist_ok=True)
                stored.write_text(json.dumps([values, seconds]))
        return np.array(values, dtype=float), seconds

    def rate(self, trial, *arguments, count=DATA_SETS):
        """The share of data sets on which the trial's p-value is at most LEVEL."""
        return float((self.repeat(trial, *arguments, count=count)[0] <= LEVEL).mean())

    def save(self, figure, name):
        if self.figures:
            figure.savefig(self.figures / name, dpi=110)


def _timed(trial, seed, arguments):
    start = time.process_time()
    with warnings.catch_warnings():
        # The peers warn of slow convergence on most of these data sets.
        warnings.simplefilter("ignore")
        value = trial(seed, *arguments)
    return np.asarray(value, dtype=float).tolist(), time.process_time() - start


def data_rng(seed, name):
    """One stream for each data set, the same for every method and strength, and apart from the tests' streams."""
    return np.random.default_rng([zlib.crc32(name.encode()), seed])


def decide(X, y, target, seed, **options):
    """A test with 99 copies. Stopping at the fifth that reaches the data never changes whether p <= 0.05."""
    return mscrt.crt(X, y, target, copies=99, early_stop=5, rng=seed, **options)


def table(title, header, rows):
    """Print a Markdown table, with floats to two decimals."""
    lines = [header, ["---"] * len(header)]
    lines += [[f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def seconds(work, run):
    """The best wall time of several warm runs of `work`, with BLAS on one thread."""
    times = []
    with threadpool_limits(1), warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        while len(times) < (1 if run.quick else 6) or (not run.quick and sum(times[1:]) < 2):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return min(times)
