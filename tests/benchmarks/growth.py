"""How time and memory grow. Each case runs in a process of its own, with default options unless stated. Linux only."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mscrt_core as mscrt
from tests.benchmarks.harness import table


def measure(rows, columns, width, copies, groups=0, method=None):
    """Return the CPU seconds, the peak memory in MB beyond the data and the imports, and what was found."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    y = X[:, 2] + X[:, -3] + rng.standard_normal(rows)
    graph = mscrt.band_graph(columns, 1) if groups or columns >= rows else None
    method = method or {}
    mscrt.crt(
        X[:100, :20],
        y[:100],
        range(3),
        graph=mscrt.band_graph(20, 1),
        copies=9,
        statistic=method.get("statistic", "auto"),
    )
    before, start = _megabytes("VmRSS"), time.process_time()
    options = {"graph": graph, "copies": copies, "rng": 0} | method
    if groups:
        members = np.arange(groups * width).reshape(groups, width).tolist()
        found = f"selected {mscrt.select_groups(X, y, members, **options).selected}"
    else:
        found = f"p = {mscrt.crt(X, y, range(width), **options).pvalue:.2g}"
    return time.process_time() - start, _megabytes("VmHWM") - before, found


def _megabytes(field):
    """Linux's own account. The peak that getrusage reports would start from that of the parent process."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


SHORT = {"family": "mvn", "statistic": "lm-ssr"}
CASES = {
    "n = 1,000, p = 20, t = 5": (1000, 20, 5, 999),
    "n = 10,000": (10_000, 20, 5, 999),
    "n = 100, p = 20, t = 5, 1,000 copies": (100, 20, 5, 1000),
    "10,000 copies": (100, 20, 5, 10_000),
    "100,000 copies": (100, 20, 5, 100_000),
    "1,000,000 copies": (100, 20, 5, 1_000_000),
    "n = 200, p = 1,000, 15 groups of 5, 999 copies": (200, 1000, 5, 999, 15),
    "150 groups": (200, 1000, 5, 999, 150),
    "n = 100,000, p = 50, t = 5": (100_000, 50, 5, 999),
    "the same with `mvn` and `lm-ssr`": (100_000, 50, 5, 999, 0, SHORT),
    "n = 1,000,000": (1_000_000, 50, 5, 999),
    "that with `mvn` and `lm-ssr`": (1_000_000, 50, 5, 999, 0, SHORT),
    "n = 100,000, p = 200, t = 10": (100_000, 200, 10, 999),
    "n = 500, p = 20,000, t = 10, sparse graph": (500, 20_000, 10, 999),
    "the same, selecting among 2,000 groups with `tail`": (500, 20_000, 10, "auto", 2000, {"tail": True}),
}


def main(run):
    rows = []
    for label, case in list(CASES.items())[2:4] if run.quick else CASES.items():
        output = subprocess.check_output([sys.executable, "-m", __name__, json.dumps(case)])
        spent, memory, found = json.loads(output)
        rows.append([label, f"{spent:.1f}", f"{memory:.0f}", found])
    table("Growth", ["case", "CPU seconds", "peak MB beyond the data", "result"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
