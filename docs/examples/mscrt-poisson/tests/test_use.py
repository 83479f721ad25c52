import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import mscrt_core as mscrt


def counts():
    rng = np.random.default_rng(0)
    table, graph = mscrt.family("poisson").simulate(100, rng)
    return table.assign(y=table["a"] + rng.normal(size=100)), graph


def test_through_crt():
    table, graph = counts()
    result = mscrt.crt(table, "y", "a", graph=graph, family="poisson", statistic="spearman", copies=99, rng=0)
    assert (result.pvalue, result.family, result.exact) == (0.01, "poisson", True)


def test_through_the_command_line(tmp_path):
    counts()[0].to_csv(tmp_path / "counts.csv", index=False)
    flags = "--response y --family poisson --statistic spearman --procedure bonferroni --level 0.02 --seed 0 --json"
    output = subprocess.check_output(
        [Path(sys.executable).parent / "mscrt", "select", tmp_path / "counts.csv", *flags.split()]
    )
    assert json.loads(output)["selected"] == ["a"]
