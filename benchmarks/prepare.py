"""Makes the folder that the benchmarks read from the publishers' downloads, which datasets/README.md lists."""

import argparse
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.workbench import SEARCHES, ZOO
from dote.core.errors import InputError
from dote.formats.read import read_demands, read_topology
from dote.formats.settings import ReadSettings
from dote.formats.write import write_table
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings


class Missing(Exception):
    """A download is absent. The message names it."""


@dataclass
class Downloads:
    folder: Path

    def path(self, pattern: str) -> Path:
        """The file or folder of this name. An archive comes before what was unpacked from it."""
        found = sorted(self.folder.glob(pattern), key=lambda path: (path.is_dir(), path))
        if not found:
            raise Missing(pattern)
        return found[0]

    def copy(self, pattern: str, out: Path, wanted: str) -> None:
        """Copy the files, loose or in a zip, whose paths end with the expression. Its group is their path in `out`."""
        found = {match[1]: file for file in self._files if (match := re.search(f"/{pattern}$", str(file)))}
        if not found:
            raise Missing(wanted)
        for name, file in found.items():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).write_bytes(file.read_bytes())

    @cached_property
    def _files(self) -> list[Path | zipfile.Path]:
        tops = sorted(self.folder.iterdir())  # one by one, since `rglob` does not follow a link to a folder
        files: list[Path | zipfile.Path] = [file for top in tops for file in (top, *top.rglob("*")) if file.is_file()]
        for path in [top for top in tops if top.suffix == ".zip"]:
            if not zipfile.is_zipfile(path):
                raise InputError.at(path, None, "is damaged or cut short. Download it again")
            archive = zipfile.ZipFile(path)
            files += [zipfile.Path(archive, name) for name in archive.namelist()]
        return files


def abilene(downloads: Downloads, out: Path) -> None:
    """From SNDlib's conversion, which the figures are for, or else from Zhang's own files."""
    try:
        demands = downloads.path("directed-abilene-zhang-5min-over-6months-ALL*")
    except Missing as missing:
        if not (zhang := downloads.folder / "abilene").is_dir():
            raise Missing(f"{missing}, or Zhang's files in a folder abilene") from None
        _convert(zhang, zhang, ReadSettings(), out)
        return
    with tempfile.TemporaryDirectory() as network:
        downloads.copy(r"(abilene\.xml)", Path(network), "abilene.xml, or sndlib-networks-xml.zip")
        _convert(Path(network, "abilene.xml"), demands, ReadSettings(), out)


def geant(downloads: Downloads, out: Path) -> None:
    release = downloads.path("traffic-matrices-anonymized-v2*")
    _convert(release, release, ReadSettings(capacity="10G"), out)  # it states no capacities


def zoo(downloads: Downloads, out: Path) -> None:
    for name in [f"{network}.{suffix}" for network in ZOO.values() for suffix in ("graphml", "gml")]:
        downloads.copy(f"({re.escape(name)})", out, f"{name}, or the Topology Zoo's archive")


def figret(network: str, matrices: str, downloads: Downloads, out: Path) -> None:
    for files in rf"{network}\.json", r"tunnels\.txt", rf"{matrices}\.hist":
        downloads.copy(f"{network}/({files})", out, f"FIGRET's repository, with all of Data/{network}")


def _convert(links: Path, demands: Path, options: ReadSettings, out: Path) -> None:
    topology = read_topology(str(links), options)
    matrices = read_demands(str(demands), topology, options)
    pairs = map(">".join, topology.named(topology.pairs))
    columns = dict(zip(pairs, matrices.demand_bps.T.astype(np.float32), strict=True))
    write_table(topology.to_arrow(), str(out / "links.csv"))
    write_table(pa.table({"time": matrices.times, **columns}), str(out / "demands.parquet"))
    for name in "ksp8", "disjoint":
        tunnels = find_tunnels(topology, TunnelSettings(kind=SEARCHES[name]))
        write_table(tunnels.labels, str(out / f"tunnels-{name}.csv"))


RECIPES: dict[str, Callable[[Downloads, Path], None]] = {
    "abilene": abilene,
    "geant": geant,
    "zoo": zoo,
    "samples/figret-meta-pod-a": partial(figret, "Facebook_pod_a", "(?:train|test)/[0-9]+"),
    "samples/figret-geant": partial(figret, "GEANT", "test/7"),
}


def make(folder: Path, recipe: Callable[[Path], None]) -> None:
    """The folder appears whole or not at all."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as scratch:
        (draft := Path(scratch, folder.name)).mkdir()
        recipe(draft)
        draft.rename(folder)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--downloads", required=True, help="the folder with the publishers' files")
    parser.add_argument("--data", required=True, help="the folder to fill; what it holds already is kept")
    asked = parser.parse_args(arguments)
    if not (asked.downloads and asked.data and Path(asked.downloads).is_dir()):
        parser.error("DOWNLOADS= must be a folder of the files that datasets/README.md lists, and DATA= one to fill")
    downloads, data, status = Downloads(Path(asked.downloads).resolve()), Path(asked.data).resolve(), 0
    if downloads.folder in (data, *data.parents):
        parser.error("DATA= must be outside DOWNLOADS=")
    for name, recipe in RECIPES.items():
        if (data / name).is_dir() and any((data / name).iterdir()):
            print(f"{name}: is there already")
            continue
        try:
            make(data / name, partial(recipe, downloads))
            print(f"{name}: made", flush=True)
        except (Missing, InputError, OSError, zipfile.BadZipFile) as error:
            cause = f"{asked.downloads} lacks {error}" if isinstance(error, Missing) else error
            print(f"{name}: NOT MADE: {cause}", flush=True)
            status = 2
    return status


if __name__ == "__main__":
    sys.exit(main())
