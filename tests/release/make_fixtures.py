"""Write the fixtures from a checkout of the release. They record that release, so never write them from a later one.

From the project's root, in an environment in which that checkout is installed:

    PYTHONPATH=RELEASE python tests/release/make_fixtures.py

Use the oldest pandas and numpy that pyproject.toml allows: later ones read their pickles, but not the reverse.
"""

import json
import pickle
import re
from importlib.metadata import version
from pathlib import Path

import surface
from surface import FIXTURES, GROUPS

import mscrt_core as mscrt
from mscrt_core.cli import main
from mscrt_core.sklearn import GroupSelector

RELEASE = Path(mscrt.__file__).parent.parent
FOLDER = FIXTURES / version("mscrt")
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def write_surface():
    found = {"signatures": surface.signatures(), "flags": surface.flags(), "json_keys": surface.json_keys()}
    for name, items in found.items():
        write_json(f"{name}.json", items)


def write_json(name, items):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
    (FOLDER / name).write_text(f"{{\n{lines}\n}}\n", "utf-8")


def write_examples():
    pages = {}
    for page in [RELEASE / "README.md", *sorted(RELEASE.glob("docs/*.md"))]:
        blocks = [block for block in _BLOCK.findall(page.read_text("utf-8")) if not block[1].startswith("# From ")]
        if any(language == "python" for language, _ in blocks):
            pages[page.stem] = blocks
    write_json("manual.json", pages)


def write_pickles():
    frame, options = surface.table(), {"statistic": "lm-ssr", "rng": 1}
    selector = GroupSelector([["a", "b"], ["c"], ["d"]], copies=199, random_state=1, marginal=True)
    imputing = {"missing": "impute", "copies": 99, "rng": 1}
    saved = {
        "result": mscrt.crt(frame, "y", ["a", "b"], copies=999, **options),
        "clustered_result": mscrt.crt(surface.visits(), "high", "a", given="b", clusters="person", copies=99, rng=1),
        "selection": mscrt.select_groups(frame, "y", GROUPS, tail=True, **options),
        "selector": selector.fit(frame[list("abcd")], frame["y"]),
        "screen": mscrt.screen(surface.visits(), ["y", "high"], ["a", "b", "arm"], given=["c", "d"], rng=1),
        "explanation": mscrt.explain(frame, "y", ["a", "b", "arm"], **options),
        "calibration": mscrt.calibrate(frame, "y", "a", simulations=20, **options),
        "imputed_result": mscrt.crt(frame.assign(b=frame["b"].mask(frame.index < 6)), "y", "a", **imputing),
        "survival_result": mscrt.crt(frame, mscrt.survival(frame["y"].rank(), frame["d"] > 0), "a", copies=99, rng=1),
        "modified_explanation": mscrt.explain(frame, "y", "a", by="arm", copies=99, rng=1),
        "tree_selection": mscrt.select_groups(frame, "y", "tree", **options),
        "others": {
            "error": mscrt.InputError("A message."),
            "column": mscrt.Column("a", "discrete", (0.0, 1.0), 2),
            "response": mscrt.response("y", "continuous"),
            "plugins": mscrt.plugins(),
            "functions": [mscrt.explain, mscrt.calibrate, mscrt.screen, mscrt.curved_terms],
        },
    }
    for name, value in saved.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    (FOLDER / "registry.pickle").write_bytes(pickle.dumps(mscrt.Registry(["gaussian", "glm"]), protocol=4))
    saved["selector"] = selector.selection_
    write_json("pickled.json", {name: value.to_dict() for name, value in saved.items() if name != "others"})


def write_graph():
    """An edge list, and the file beside it that marks the rows that it was learned from."""
    line = ["graph", str(FIXTURES / "table.csv"), "--exclude", "arm,y", "--output", str(FOLDER / "edges.csv")]
    main(line, standalone_mode=False)


def write_resume_files():
    for name, run in surface.resumed_runs().items():
        run(path := FOLDER / f"{name}.jsonl", rng=1)
        # The header, two finished tests, and a third that a crash cut short.
        lines = path.read_bytes().splitlines(keepends=True)
        path.write_bytes(b"".join(lines[:3]) + lines[3][:40])


if __name__ == "__main__":
    if Path(__file__).resolve().is_relative_to(RELEASE.resolve()):
        raise SystemExit("mscrt was imported from this checkout. Put the release on PYTHONPATH.")
    FOLDER.mkdir()
    write_surface()
    write_examples()
    write_pickles()
    write_graph()
    write_resume_files()
