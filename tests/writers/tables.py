"""Traffic and links as tables, in any of the containers."""

from writers.cells import Clock, Rate, Rates
from writers.containers import Grid

ARROWS = [">", "->", " -> ", " to "]
_COLLECTORS = {
    None: ["time", "src", "dst", "bytes", "sampling_rate"],
    "pmacct": ["stamp_inserted", "ip_src", "ip_dst", "bytes", "sampling_rate"],
    "nfdump": ["firstSeen", "srcAddr", "dstAddr", "bytes", "flows"],
    "akvorado": ["TimeReceived", "SrcAddr", "DstAddr", "Bytes", "SamplingRate"],
    "clickhouse": ["time_received", "src_addr", "dst_addr", "bytes", "sampling_rate"],
}


def ends(export):
    source = export.name("source", ["source", "SRC", "from", "Ingress Router"], "talker")
    return [source, export.name("target", ["target", "dst", "To", "destination"], "listener")]


def _rates(export, container, traffic, *places):
    return Rates(export, "unit", ["cell", *places, *["title"] * container.is_sheet], traffic.interval_s)


def _clock(export, container, traffic):
    """The name of the column of times, and its cell for each matrix."""
    times = traffic.times
    if export.pick([False, False, True]):
        export.keys |= {"stamped": "end", "interval": f"{traffic.interval_s}s"}
        times = [time + (times[1] - times[0]) for time in times]
    clock = Clock(export, times, container.has_dates)
    return export.name("time", ["time", "Timestamp", "datetime"], "seen") + clock.note, list(map(clock.cell, times))


def _grid(export, rates, header, rows, first_rate, totals=()):
    """The table with its unit stated. The columns from `first_rate` on hold rates."""
    rows = [*rows[:: export.pick([1, -1])], *totals]
    header = [*header[:first_rate], *map(rates.header, header[first_rate:])]
    if rates.place == "column":
        header, rows = [*header, "unit"], [[*row, rates.unit] for row in rows]
    elif rates.place == "row":
        rows = [[""] * first_rate + [rates.unit] * (len(header) - first_rate), *rows]
    return Grid(header, rows, f"unit: {rates.unit}" * (rates.place == "title"))


def _demand(export):
    return export.name("demand", ["demand", "Traffic", "value"], "carried")


def long(export, container, traffic):
    rates = _rates(export, container, traffic, "name", "column", *["row"] * container.is_sheet)
    time, stamps = _clock(export, container, traffic)
    header, keeps_zeros = [time, *ends(export), _demand(export)], export.maybe()
    rows = [
        [stamp, *pair, rates.cell(bps)]
        for stamp, matrix in zip(stamps, traffic.matrices, strict=True)
        for pair, bps in matrix.items()
        if bps or keeps_zeros
    ]
    totals = [["Total", "", "", rates.cell(sum(sum(matrix.values()) for matrix in traffic.matrices))]]
    grid = _grid(export, rates, header, rows, 3, totals if container.is_sheet and export.maybe() else [])
    export.files["demands"] = container.choose(export, traffic.nodes)(grid)


def pair_column(export, container, traffic):
    rates, arrow = _rates(export, container, traffic, "name", "column"), export.pick(ARROWS)
    time, stamps = _clock(export, container, traffic)
    header = [export.name("pair", ["pair", "Series"], "lane"), time, _demand(export)]
    rows = [
        [arrow.join(pair), stamp, rates.cell(matrix[pair])]
        for pair in traffic.pairs
        for stamp, matrix in zip(stamps, traffic.matrices, strict=True)
    ]
    export.files["demands"] = container.choose(export, traffic.nodes)(_grid(export, rates, header, rows, 2))


def wide(export, container, traffic):
    rates, arrow = _rates(export, container, traffic, "name", *["row"] * container.is_sheet), export.pick(ARROWS)
    time, stamps = _clock(export, container, traffic)
    rows = [[stamp, *map(rates.cell, matrix.values())] for stamp, matrix in zip(stamps, traffic.matrices, strict=True)]
    header = [time, *map(arrow.join, traffic.pairs)]
    if export.maybe():
        header.append("Total")
        rows = [[*row, rates.cell(sum(matrix.values()))] for row, matrix in zip(rows, traffic.matrices, strict=True)]
    grid = _grid(export, rates, header, rows, 1)
    export.files["demands"] = container.choose(export, traffic.nodes)(grid)


def square(export, container, traffic):
    """A file for each matrix, with its time in the name."""
    rates, write = _rates(export, container, traffic), container.choose(export, traffic.nodes)
    # Without a corner, two names could be one pair, and numbers could be a row.
    is_clear = container.is_sheet and len(traffic.nodes) > 2 and not traffic.nodes[0].isdigit()
    corner = export.pick(["source", "from/to", *[""] * is_clear])
    targets = traffic.nodes[:: export.pick([1, -1])]
    for time, matrix in zip(traffic.times, traffic.matrices, strict=True):
        rows = [[a, *(rates.cell(matrix.get((a, b), 0)) for b in targets)] for a in traffic.nodes]
        export.files[f"demands/{time:%Y%m%d-%H%M}"] = write(_grid(export, rates, [corner, *targets], rows, 1))


def stacked_squares(export, container, traffic):
    """The matrices one below another, with the time in a column."""
    rates = _rates(export, container, traffic)
    time, stamps = _clock(export, container, traffic)
    rows = [
        [stamp, a, *(rates.cell(matrix.get((a, b), 0)) for b in traffic.nodes)]
        for stamp, matrix in zip(stamps, traffic.matrices, strict=True)
        for a in traffic.nodes
    ]
    grid = _grid(export, rates, [time, "source", *traffic.nodes], rows, 2)
    export.files["demands"] = container.choose(export, traffic.nodes)(grid)


def flows(export, container, traffic):
    """Bytes between addresses, at odd times, as a collector writes them or under keys that say the same."""
    preset, names = export.pick(list(_COLLECTORS.items()))
    sampling, late_s = 50 if "sampling" in names[-1].lower() else 1, export.pick([7, 59])
    prefix = {node: f"198.51.{number}" for number, node in enumerate(traffic.nodes)}
    # Two halves of each demand, and a row that a filter leaves out.
    parts = [(7, 1, "purge"), (20, 1, "dropped"), (late_s, 2, "purge")]
    rows = [
        [state, int(time.timestamp()) + second, f"{prefix[a]}.{host}", f"{prefix[b]}.9", volume, sampling]
        for time, matrix in zip(traffic.times, traffic.matrices, strict=True)
        for (a, b), bps in matrix.items()
        for second, host, state in parts
        for volume in [Rate(bps * traffic.interval_s / 16 / sampling)]
    ]
    write = container.choose(export, traffic.nodes)
    export.files["demands"] = write(Grid(["event_type", *names], rows))
    export.files["node_map"] = write(Grid(["address", "node"], [[f"{at}.0/24", node] for node, at in prefix.items()]))
    export.keys |= {"node_map": "node_map", "where": {"event_type": "purge"}, "interval": f"{traffic.interval_s}s"}
    own = {"unit": "bytes/interval", "resample": "mean", "duplicates": "sum", "columns": {"sampling_rate": names[-1]}}
    export.keys |= {"preset": [preset]} if preset else own


def link_list(export, container, network):
    rates = Rates(export, "capacity_unit", ["cell", "name", "column", *["title", "row"] * container.is_sheet])
    header = [*ends(export), export.name("capacity", ["capacity", "Bandwidth", "speed"], "size")]
    keys = export.pick([{}, {"mirror": True}, {"directed": False}])
    rows = [[*link, rates.cell(bps)] for link, bps in (network.circuits if keys else network.links).items()]
    export.keys |= keys
    export.files["topology"] = container.choose(export, network.nodes)(_grid(export, rates, header, rows, 2))


DEMAND_TABLES = [long, pair_column, wide, square, stacked_squares, flows]
