"""The time to read Abilene as wide Parquet and as long CSV, beside the release."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.release import RELEASE, TODAY, Version, in_turns, released
from benchmarks.workbench import Figures, Workbench, duration, markdown
from dote.formats.read import read_demands, read_topology
from dote.formats.settings import ReadSettings
from dote.formats.write import write_table
from dote.traffic.trace import Trace

REPEATS = 7
_READS = {"first": "with imports", "again": "again"}


def reading(bench: Workbench, repeats: int = REPEATS) -> str:
    """Each repeat is a new process, which reads twice. The figures are medians."""
    found = bench.kept("reading", lambda: _measured(bench.data / "abilene", repeats))
    rows = []
    for form, runs in found.items():
        for read, label in _READS.items():
            rows.append([f"{form}, {label}"])
            for clock in "cpu_s", "wall_s":
                then, now = (median(run[read][clock] for run in runs[name]) for name in (RELEASE, TODAY.name))
                rows[-1] += [duration(then), duration(now), f"{now / then:.2f}"]
    header = ["Abilene", f"CPU, {RELEASE}", "CPU, today", "Ratio", f"Wall, {RELEASE}", "Wall, today", "Ratio"]
    return markdown(header, rows)


def _measured(folder: Path, repeats: int) -> Figures:
    links, wide = folder / "links.csv", folder / "demands.parquet"
    with released() as release, tempfile.TemporaryDirectory() as scratch:
        forms = {"wide Parquet": wide, "long CSV": _as_long_csv(links, wide, Path(scratch, "long.csv"))}
        return {form: compared([release, TODAY], links, file, repeats) for form, file in forms.items()}


def compared(versions: list[Version], links: Path, demands: Path, repeats: int) -> Figures:
    """Each version's timings. It stops unless each ran its own code, and all read the same numbers."""
    runs = in_turns(versions, repeats, Path(__file__).with_name("timed_read.py"), links, demands)
    for version in versions:
        if not Path(code := runs[version.name][0]["code"]).is_relative_to(version.root):
            raise SystemExit(f"{version.name} ran the code in {code}")
    if len({run[read]["digest"] for each in runs.values() for run in each for read in _READS}) > 1:
        raise SystemExit(f"{' and '.join(runs)} read different numbers from {demands}")
    return runs


def _as_long_csv(links: Path, wide: Path, file: Path) -> Path:
    topology = read_topology(str(links), ReadSettings())
    write_table(Trace.in_memory(topology, read_demands(str(wide), topology, ReadSettings())).to_arrow(), str(file))
    return file
