"""Traffic and links in JSON, XML, NumPy and graph files."""

import io
import json
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from writers.cells import Rates
from writers.containers import encoder, save_json
from writers.tables import ARROWS


def nested_json(export, traffic):
    rates = Rates(export, "unit", ["wrapper"], traffic.interval_s)
    rows = [
        {"at": time.isoformat(), "a": {"name": a}, "z": {"name": z}, "stats": {"out": rates.cell(bps).number}}
        for time, matrix in zip(traffic.times, traffic.matrices, strict=True)
        for (a, z), bps in matrix.items()
    ]
    export.keys["columns"] = {"time": "at", "source": "a.name", "target": "z.name", "demand": "stats.out"}
    save_json(export, "demands", {"rows": rows} | _stated(rates, "unit"), traffic.nodes)


def keyed_json(export, traffic):
    """A series under each pair's name, or a matrix under each time."""
    rates, arrow = Rates(export, "unit", [], traffic.interval_s), export.pick(ARROWS[:3])
    steps = [(time.isoformat(), matrix) for time, matrix in zip(traffic.times, traffic.matrices, strict=True)]
    by_pair = {arrow.join(pair): [[t, rates.cell(m[pair]).number] for t, m in steps] for pair in traffic.pairs}
    by_time = {t: [{"src": a, "dst": b, "rate": rates.cell(m[a, b]).number} for a, b in m] for t, m in steps}
    content = export.pick([by_pair, by_time])
    save_json(export, "demands", export.pick([content, {"data": content}]), traffic.nodes)


def roadef(export, traffic):
    rates = Rates(export, "unit", [], traffic.interval_s)
    demands = [{"s": a, "t": b, "v": [rates.cell(m[a, b]).number for m in traffic.matrices]} for a, b in traffic.pairs]
    export.keys |= {"node_names": "id", "start": traffic.start.isoformat(), "interval": f"{traffic.interval_s}s"}
    save_json(export, "demands", {"num_time_slots": len(traffic.matrices), "demands": demands}, traffic.nodes)


def repetita_demands(export, traffic):
    number = traffic.nodes.index
    for step, matrix in enumerate(traffic.matrices):
        lines = [f"demand_{step}_{i} {number(a)} {number(b)} {matrix[a, b] / 1000}" for i, (a, b) in enumerate(matrix)]
        export.files[f"demands/{step}"] = "\n".join([f"DEMANDS {len(lines)}", "label src dest bw", *lines]).encode()
    export.files["node_order"] = "\n".join(traffic.nodes).encode()
    export.keys |= {
        "node_order": "node_order",
        "start": traffic.start.isoformat(),
        "interval": f"{traffic.interval_s}s",
    }


def npz(export, traffic):
    rates, nodes = Rates(export, "unit", ["array"], traffic.interval_s), traffic.nodes
    demands = [
        [[rates.cell(matrix.get((a, b), 0)).number for b in nodes] for a in nodes] for matrix in traffic.matrices
    ]
    times = np.array([int(time.timestamp()) for time in traffic.times]).astype(export.pick(["int64", "datetime64[s]"]))
    np.savez(buffer := io.BytesIO(), demands=demands, times=times, nodes=nodes, **_stated(rates, "unit"))
    export.files["demands"] = buffer.getvalue()


def sndlib_matrices(export, traffic):
    unit, unit_bps = export.pick([("MBITPERSEC", 1e6), ("GBITPERSEC", 1e9)])
    alike = f"<granularity>{traffic.interval_s // 60}min</granularity><unit>{unit}</unit>"
    for step, (time, matrix) in enumerate(zip(traffic.times, traffic.matrices, strict=True)):
        meta = f"{alike}<time>{time:%Y%m%d-%H%M}</time>"
        demands = "".join(
            f"<demand>{_xml_ends(*pair)}<demandValue>{bps / unit_bps}</demandValue></demand>\n"
            for pair, bps in matrix.items()
        )
        text = (
            f'<network xmlns="http://sndlib.zib.de/network"><meta>{meta}</meta><demands>{demands}</demands></network>'
        )
        export.files[f"demands/{step}.xml"] = text.encode()


def _xml_ends(source, target):
    return f"<source>{escape(source)}</source><target>{escape(target)}</target>"


def _stated(rates, name):
    """The attribute that states the unit, unless a key or the cells do."""
    return {} if rates.place in ("key", "cell") else {name: rates.unit}


def _edges(export, network):
    """Whether the graph is directed, its attributes, and each edge's node numbers and attributes."""
    rates, is_directed = Rates(export, "capacity_unit", ["cell", "graph"]), export.maybe()
    name = export.name("capacity", ["capacity", "bandwidth"], "size")
    edges = [
        (*map(network.nodes.index, link), {name: cell.text() if (cell := rates.cell(bps)).unit else cell.number})
        for link, bps in (network.links if is_directed else network.circuits).items()
    ]
    return is_directed, _stated(rates, "capacity_unit"), edges


def node_link(export, network):
    is_directed, stated, edges = _edges(export, network)
    nest = export.pick([dict, lambda attributes: {"properties": attributes}])
    links = [{"source": network.nodes[a], "target": network.nodes[b], **nest(attributes)} for a, b, attributes in edges]
    content = {"directed": is_directed, "nodes": [{"id": node} for node in network.nodes]}
    content |= {export.pick(["links", "edges"]): links} | export.pick([stated, {"graph": stated}])
    save_json(export, "topology", content, network.nodes)


def netbox(export, network):
    """Each circuit as two halves, beside one that is not in service."""
    end = export.pick(["termination", "site"])
    circuits = [
        {"status": {"value": status, "label": status.title()}, "commit_rate": bps / 2000}
        | {"termination_a": {end: {"name": a}}, "termination_z": {end: {"name": z}}}
        for (a, z), bps in network.circuits.items()
        for status in ("active", "planned", "active")
    ]
    export.keys["preset"] = ["netbox"]
    save_json(export, "topology", {"count": len(circuits), "next": None, "results": circuits}, network.nodes)


def gml(export, network):
    def fields(attributes):
        return " ".join(f"{name} {json.dumps(value)}" for name, value in attributes.items())

    is_directed, stated, edges = _edges(export, network)
    lines = [f'node [ id {number} label "{escape(node)}" ]' for number, node in enumerate(network.nodes)]
    lines += [f"edge [ source {a} target {b} {fields(attributes)} ]" for a, b, attributes in edges]
    text = f"graph [\n  directed {is_directed:d} {fields(stated)}\n  " + "\n  ".join(lines) + "\n]\n"
    export.files["topology"] = encoder(export, network.nodes)(text)


def graphml(export, network):
    def data(attributes):
        return "".join(f'<data key="k-{name}">{value}</data>' for name, value in attributes.items())

    is_directed, stated, edges = _edges(export, network)
    owners = dict.fromkeys(stated, "graph") | dict.fromkeys(edges[0][2], "edge")
    keys = "".join(f'<key id="k-{name}" for="{owner}" attr.name="{name}"/>' for name, owner in owners.items())
    ids = list(map(quoteattr, network.nodes))
    lines = [f"<node id={node}/>" for node in ids]
    lines += [f"<edge source={ids[a]} target={ids[b]}>{data(attributes)}</edge>" for a, b, attributes in edges]
    graph = f'<graph edgedefault="{"directed" if is_directed else "undirected"}">{data(stated)}' + "\n".join(lines)
    text = f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}\n{graph}</graph></graphml>'
    export.files["topology"] = encoder(export, network.nodes)(text)


DEMAND_DOCUMENTS = [nested_json, keyed_json, roadef, repetita_demands, npz, sndlib_matrices]
GRAPH_DOCUMENTS = [node_link, netbox, gml, graphml]
