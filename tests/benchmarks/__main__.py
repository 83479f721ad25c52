"""Run the studies and print their tables: python -m tests.benchmarks [--quick] [STUDY ...]"""

import argparse
import importlib
from pathlib import Path

from tests.benchmarks.harness import Run

TIMED = ["speed", "lasso", "growth", "screens", "grid"]
SIMULATED = ["curves", "power", "peers", "selection", "variations", "discrete", "applications"]
SIMULATED += ["survey", "cases", "shapes", "hiv", "dependence", "traps", "effects", "tails", "mechanisms", "wide"]
SIMULATED += ["calibration", "related", "responses", "estimates", "missing", "trials", "discovery", "confounding"]
SIMULATED += ["gaps", "observational", "tall"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("studies", nargs="*", help=f"default: all of {', '.join(TIMED + SIMULATED)}")
parser.add_argument("--quick", action="store_true", help="only show that the studies run; the figures mean nothing")
parser.add_argument("--jobs", type=int, default=1, help="processes for the simulations")
parser.add_argument("--cache", type=Path, help="keep finished cells here, to go on after an interruption")
parser.add_argument("--figures", type=Path, help="save the pictures in this folder")
options = vars(parser.parse_args())
studies = options.pop("studies") or TIMED + SIMULATED
if unknown := set(studies) - {*TIMED, *SIMULATED}:
    parser.error(f"there is no study {unknown.pop()!r}")
for study in studies:
    importlib.import_module(f"tests.benchmarks.{study}").main(Run(**options))
