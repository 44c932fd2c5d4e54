"""Reads mutated files, under caps on memory and CPU time. Each must give a valid result or an InputError."""

import argparse
import sys
from pathlib import Path

from fuzzing.campaign import campaign

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--cases", type=int, default=100_000)
parser.add_argument("--minutes", type=float, help="stop after so long, even if cases remain")
parser.add_argument("--case", type=int, help="run only this case of the seed")
parser.add_argument("--keep", type=Path, help="with --case: a new folder in which to leave its files")
asked = parser.parse_args()
if asked.keep and (asked.case is None or asked.keep.exists()):
    parser.error("--keep needs --case, and a folder that does not exist yet")
numbers = range(asked.cases) if asked.case is None else range(asked.case, asked.case + 1)
report = campaign(asked.seed, numbers, asked.minutes, asked.keep)
print(report)
sys.exit(bool(report.faults))
