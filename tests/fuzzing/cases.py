"""A case: a sample's files and keys after some mutations, and the check of what is read from them."""

import random
from contextlib import chdir
from dataclasses import dataclass, fields
from typing import get_args

import numpy as np
import yaml

from dote.core.errors import InputError
from dote.formats.read import read_capacities, read_demands, read_records, read_topology, read_tunnels
from dote.formats.readers.routing_table import read_routing, read_shares
from dote.formats.reading import recording
from dote.formats.settings import PRESETS, ColumnSettings, ReadSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from fuzzing.mutations import NAMES, WORDS, mutated, packed
from fuzzing.samples import NETWORK, sample
from writers.export import Export

CPU_S = 5  # a case takes about a hundredth of a second
TOPOLOGY = Topology.from_links(NETWORK.links)
TUNNELS = Tunnels.from_paths(TOPOLOGY, [*NETWORK.links, ["Zürich", "Bern", "Genève"]])
_TEXT_KEYS = {
    "unit": ["Mbit/s", "MB/5min", "bytes/interval", "bytes", "1e308T", "1e-320"],
    "capacity": ["10G", "1e308", "0"],
    "capacity_unit": ["Gbit/s", "MB/interval", "1e308T"],
    "latency_unit": ["us", "s"],
    "distance_unit": ["miles", "m"],
    "interval": ["1s", "1min", "7min", "5min", "1h", "5000w"],
    "start": ["2024-01-13", "2199-12-31T23:59:59Z", "1900-01-01"],
    "timezone": ["Europe/Paris", "+23:59", "-99", "Europe", "Pacific/Apia"],
    "encoding": ["cp1251", "utf-16", "utf-7", "hex", "idna", "unicode_escape"],
    "table": ["0", "1", "2", "Data", "links"],
}
# These are never given a mutated word, so that a case opens nothing outside its own folder.
_FILE_KEYS = {
    "node_order": ["sorted", "topology", "demands"],
    "node_map": ["node_map", "demands"],
    "preset": [*PRESETS],
}


def topology(options):
    found = read_topology("topology", options)
    assert ((found.capacity_bps > 0) & np.isfinite(found.capacity_bps)).all()
    assert not any(((lengths < 0) | np.isinf(lengths)).any() for lengths in found.lengths.values())
    found.to_arrow()  # its names can be stored


def capacities(options):
    assert all(0 <= bps < np.inf for bps in read_capacities("topology", TOPOLOGY, options).values())


def demands(options):
    found = read_demands("demands", TOPOLOGY, options)
    assert found.demand_bps.shape == (len(found.times), len(TOPOLOGY.pairs))
    assert ((found.demand_bps >= 0) & np.isfinite(found.demand_bps)).all()
    assert (found.times[1:] > found.times[:-1]).all()
    assert found.interval_s is None or found.interval_s > 0


def tunnels(options):
    assert len(read_tunnels("tunnels", TOPOLOGY, options))


def routing(options):
    splits, _ = read_routing("routing", TUNNELS)
    assert ((splits >= 0) & (splits <= 1 + 1e-9)).all()


def shares(options):
    found = read_shares("shares", TUNNELS, 0.0)
    assert ((found >= 0) & (found <= 1)).all()


def groups(options):
    assert all(read_records("groups", {"group": str, "source": str, "target": str}, options=options)["group"])


READERS = {each.__name__: each for each in (topology, capacities, demands, tunnels, routing, shares, groups)}
_SUBJECTS = (*READERS, *(field.name for field in fields(ReadSettings)))


@dataclass
class Case:
    reader: str
    export: Export

    def save(self, folder):
        self.export.save(folder)

    def read(self, folder):
        with chdir(folder), recording():
            try:
                READERS[self.reader](ReadSettings(**self.export.keys))
            except InputError as error:
                if not str(error).startswith(_SUBJECTS):
                    raise AssertionError("a refusal starts with the name of its file or key") from error
                raise

    def __str__(self):
        return f"reading {self.reader}, {self.export}"


def case(seed, number):
    rng = random.Random(f"{seed}/{number}")
    export = sample(rng)
    path = next(iter(export.files)).split("/")[0]
    if path in ("demands", "topology") and "preset" not in export.keys and rng.random() < 0.05:
        _as_preset(export, "demands" if path == "demands" else "links")
    for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 4])):
        name = rng.choice(list(export.files))
        export.files[name] = mutated(export.files[name], rng)
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2])):
        _change_a_key(export.keys, rng)
    if rng.random() < 0.08:
        archive = packed({name: export.files.pop(name) for name in list(export.files) if name.startswith(path)}, rng)
        export.files[path] = mutated(archive, rng) if rng.random() < 0.5 else archive
    return Case("capacities" if path == "topology" and rng.random() < 0.2 else path, export)


def _as_preset(export, holds):
    moved = {key: export.keys.pop(key) for key in list(export.keys) if key not in _FILE_KEYS}
    export.files["preset"] = yaml.safe_dump({"holds": holds, **moved}).encode()
    export.keys["preset"] = "preset"


def _change_a_key(keys, rng):
    field = rng.choice(fields(ReadSettings))
    if keys and rng.random() < 0.2:
        del keys[rng.choice(list(keys))]
    elif rng.random() < 0.15 or field.name == "columns":
        keys["columns"] = {**keys.get("columns", {}), rng.choice(fields(ColumnSettings)).name: rng.choice(NAMES)}
    elif field.name == "where":
        keys["where"] = {rng.choice(NAMES): rng.choice(WORDS)}
    elif field.name in _FILE_KEYS:
        keys[field.name] = rng.choice(_FILE_KEYS[field.name])
    elif field.name in _TEXT_KEYS:
        keys[field.name] = rng.choice(_TEXT_KEYS[field.name] if rng.random() < 0.8 else WORDS)
    else:
        choices = [choice for part in get_args(field.type) for choice in get_args(part)]
        keys[field.name] = rng.choice(choices or [True, False])
