"""Traffic and links in the formats that are not plain tables."""

import io
import json
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from writers.cells import Rates
from writers.containers import encoder
from writers.tables import ends


def _save_json(export, name, content, nodes):
    export.files[name] = encoder(export, nodes)(json.dumps(content, ensure_ascii=False, indent=export.pick([None, 1])))


def _series(export, traffic):
    """Each pair's labels, with the start and the bare number of each of its points."""
    rates, labels = Rates(export, "unit", [], traffic.interval_s), ends(export)
    for pair in traffic.pairs:
        numbers = [rates.cell(matrix[pair]).number for matrix in traffic.matrices]
        yield dict(zip(labels, pair, strict=True)), list(zip(traffic.times, numbers, strict=True))


def prometheus(export, traffic):
    """A range query's answer, or an instant query's for each time. A point is stamped at the end of its window."""
    series = [
        ({"job": "flows", **labels}, [[time.timestamp() + traffic.interval_s, str(number)] for time, number in points])
        for labels, points in _series(export, traffic)
    ]
    answers = {"demands": ("matrix", [{"metric": labels, "values": points} for labels, points in series])}
    if export.maybe():
        answers = {
            f"demands/{step}.json": ("vector", [{"metric": labels, "value": points[step]} for labels, points in series])
            for step in range(len(traffic.times))
        }
    encode = encoder(export, traffic.nodes)
    for name, (kind, result) in answers.items():
        export.files[name] = encode(json.dumps({"status": "success", "data": {"resultType": kind, "result": result}}))


def influxql(export, traffic):
    series = [
        {"name": "lsp", "tags": tags, "columns": ["time", "mean"], "values": [[f"{t:%FT%TZ}", n] for t, n in points]}
        for tags, points in _series(export, traffic)
    ]
    export.keys.setdefault("columns", {})["demand"] = "mean"
    _save_json(export, "demands", {"results": [{"statement_id": 0, "series": series}]}, traffic.nodes)


def flux_csv(export, traffic):
    """A table for each pair, each with its own header."""
    notes = "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
    notes, text = export.pick(["", notes + "#default,_result,,,,,\n"]), ""
    for table, (tags, points) in enumerate(_series(export, traffic)):
        text += f"{notes},result,table,_time,_value,{','.join(tags)}\n"
        text += (
            "".join(f",,{table},{time:%FT%TZ},{number},{','.join(tags.values())}\n" for time, number in points) + "\n"
        )
    export.keys["decimal"] = "point"
    export.files["demands"] = encoder(export, traffic.nodes)(text)


def nested_json(export, traffic):
    rates = Rates(export, "unit", ["wrapper"], traffic.interval_s)
    rows = [
        {"at": time.isoformat(), "a": {"name": a}, "z": {"name": z}, "stats": {"out": rates.cell(bps).number}}
        for time, matrix in zip(traffic.times, traffic.matrices, strict=True)
        for (a, z), bps in matrix.items()
    ]
    export.keys["columns"] = {"time": "at", "source": "a.name", "target": "z.name", "demand": "stats.out"}
    _save_json(export, "demands", {"rows": rows} | _stated(rates, "unit"), traffic.nodes)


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
    _save_json(export, "topology", content, network.nodes)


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


DEMAND_DOCUMENTS = [prometheus, influxql, flux_csv, nested_json, npz, sndlib_matrices]
GRAPH_DOCUMENTS = [node_link, gml, graphml]
