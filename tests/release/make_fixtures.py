"""Write the fixtures from a checkout of the release. They record that release, so never write them from a later one.

From the project's root, in an environment in which that checkout is installed:

    PYTHONPATH=RELEASE python tests/release/make_fixtures.py
"""

import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import surface
from surface import FIXTURES, GROUPS

import mscrt_core as mscrt
from mscrt_core.sklearn import GroupSelector

RELEASE = Path(mscrt.__file__).parent.parent
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def write_data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 4)), columns=list("abcd"))
    frame["arm"] = np.where(rng.random(80) < 0.5, "drug", "placebo")
    frame["y"] = 2 * frame["a"] - frame["d"] + rng.normal(size=80)
    frame.round(3).to_csv(FIXTURES / "table.csv", index=False)
    mscrt.band_graph(list("abcd"), 1).to_csv(FIXTURES / "graph.csv", index=False)


def write_surface():
    found = {"signatures": surface.signatures(), "flags": surface.flags(), "json_keys": surface.json_keys()}
    for name, items in found.items():
        write_json(f"{name}.json", items)


def write_json(name, items):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
    (FIXTURES / name).write_text(f"{{\n{lines}\n}}\n", "utf-8")


def write_examples():
    pages = {}
    for page in [RELEASE / "README.md", *sorted(RELEASE.glob("docs/*.md"))]:
        blocks = [block for block in _BLOCK.findall(page.read_text("utf-8")) if not block[1].startswith("# From ")]
        if any(language == "python" for language, _ in blocks):
            pages[page.stem] = blocks
    write_json("manual.json", pages)
    source = RELEASE / "docs/examples/mscrt-poisson/mscrt_poisson"
    shutil.copytree(source, FIXTURES / source.name, ignore=shutil.ignore_patterns("__pycache__"))


def write_saved_work():
    frame, options = surface.table(), {"statistic": "lm-ssr", "copies": 99, "rng": 1}
    configured = {"family": mscrt.family("mvn", basis="curved"), "statistic": mscrt.statistic("lm-l1-r-ssr")}
    selector = GroupSelector([["a", "b"], ["c"], ["d"]], copies=199, random_state=1, **configured)
    saved = {
        "result": mscrt.crt(frame, "y", ["a", "b"], **options),
        "approximate_result": mscrt.crt(frame, "y", "a", family="residual", **options),
        "selection": mscrt.select_groups(frame, "y", GROUPS, **options),
        "selector": selector.fit(frame[list("abcd")], frame["y"]),
        "others": {
            "error": mscrt.InputError("A message."),
            "column": mscrt.Column("a", "discrete", (0.0, 1.0), 2),
            "response": mscrt.response("y", "continuous"),
            "plugins": mscrt.plugins(),
        },
    }
    for name, value in saved.items():
        (FIXTURES / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    saved["selector"] = selector.selection_
    write_json("pickled.json", {name: value.to_dict() for name, value in saved.items() if name != "others"})
    for name, chosen in surface.resumable().items():
        path = FIXTURES / f"{name}.jsonl"
        mscrt.select_groups(frame, "y", resume=path, rng=1, **chosen)
        # The header, two finished groups, and a third that a crash cut short.
        lines = path.read_bytes().splitlines(keepends=True)
        path.write_bytes(b"".join(lines[:3]) + lines[3][:40])


if __name__ == "__main__":
    if Path(__file__).resolve().is_relative_to(RELEASE.resolve()):
        raise SystemExit("mscrt was imported from this checkout. Put the release on PYTHONPATH.")
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    write_data()
    write_surface()
    write_examples()
    write_saved_work()
