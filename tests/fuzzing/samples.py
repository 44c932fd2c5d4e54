"""Sound files of every format, all about one small network. A file or folder is named after what it holds."""

import io
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from writers.containers import CONTAINERS, Grid
from writers.documents import DEMAND_DOCUMENTS, GRAPH_DOCUMENTS
from writers.export import Export, Network, Traffic
from writers.servers import ANSWERS
from writers.tables import DEMAND_TABLES, link_list

NETWORK = Network(["Zürich", "Bern", "Genève"], {("Zürich", "Bern"): 10**10, ("Bern", "Genève"): 25 * 10**8})
_PAIRS = ("Zürich", "Bern"), ("Bern", "Genève"), ("Genève", "Zürich")
_MATRICES = [dict(zip(_PAIRS, bps, strict=True)) for bps in [(15e5, 25e4, 0), (2e6, 0, 4e6), (1e3, 125e3, 3e9)]]
TRAFFIC = Traffic(NETWORK.nodes, datetime(2024, 1, 13, 23, 50, tzinfo=UTC), 300, _MATRICES)

_FIXTURES = Path(__file__).parents[1] / "formats" / "fixtures"
_SORTED = {"node_order": "sorted"}
# What a sample holds, its files among the fixtures, and its keys.
STORED = [
    *(("topology", name, {}) for name in ("links.csv", "zoo.gml", "zoo.graphml", "node-link.json", "repetita.graph")),
    *(("topology", name, {}) for name in ("sndlib-*/three.*", "totem/topology.xml", "zhang/topo.txt", "dote/three*")),
    *(("demands", name, {}) for name in ("wide.csv", "long.csv", "long.json", "sndlib-native/*", "sndlib-xml/m*")),
    *(("demands", name, {}) for name in ("totem/matrix*", "zhang/*")),
    ("demands", "dote/*/*.hist", _SORTED),
    ("tunnels", "tunnels.csv", {}),
]
SIDE_TABLES = {
    "tunnels": Grid(
        ["source", "target", "path"], [["Zürich", "Genève", "Zürich>Bern>Genève"], ["Bern", "Zürich", "Bern-Zürich"]]
    ),
    "routing": Grid(
        ["path", "split", "fallback"], [["Zürich>Bern", 1.0, "false"], ["Genève>Bern>Zürich", 1.0, "true"]]
    ),
    "shares": Grid(["source", "target", "share"], [["Zürich", "Bern", "25%"], ["bern", "Genève", "0.5"]]),
    "groups": Grid(["group", "source", "target"], [["duct", "Zürich", "Bern"], ["duct", "Bern", "Genève"]]),
}


def stored(export, holds, pattern, keys):
    export.files |= {f"{holds}/{file.name}": file.read_bytes() for file in sorted(_FIXTURES.glob(pattern))}
    export.keys |= keys


def side_table(export, holds, container):
    export.files[holds] = container.choose(export, NETWORK.nodes)(SIDE_TABLES[holds])


def npy(export):
    np.save(buffer := io.BytesIO(), np.ones(export.pick([(2, 3, 3), (2, 9), (2, 6)]), np.float32))
    export.files["demands"] = buffer.getvalue()
    export.keys |= _SORTED


# Text comes up most often: our own code parses it, and it is the quickest to write.
_CONTAINERS = [
    CONTAINERS[name] for name in ("csv", "csv", "csv", "spaces", "spaces", "drawn", "json", "json", "parquet", "xlsx")
]
FAMILIES = [
    [(write, container, TRAFFIC) for write in DEMAND_TABLES for container in _CONTAINERS],
    [(write, TRAFFIC) for write in DEMAND_DOCUMENTS + ANSWERS] + [(npy,)],
    [(link_list, container, NETWORK) for container in _CONTAINERS] + [(write, NETWORK) for write in GRAPH_DOCUMENTS],
    [(stored, *each) for each in STORED],
    [(side_table, holds, container) for holds in SIDE_TABLES for container in _CONTAINERS],
]


def sample(rng):
    write, *arguments = rng.choice(rng.choices(FAMILIES, [4, 4, 2, 2, 1])[0])
    write(export := Export(rng.choice), *arguments)
    return export
