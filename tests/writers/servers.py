"""Traffic as the answers of monitoring servers."""

import json

from writers.cells import Rates
from writers.containers import encoder, save_json
from writers.tables import ends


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
    save_json(export, "demands", {"results": [{"statement_id": 0, "series": series}]}, traffic.nodes)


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


def grafana_frames(export, traffic):
    from_prometheus = export.maybe()
    frames = [
        {
            "schema": {
                "meta": {"custom": {"resultType": "matrix"}} if from_prometheus else {},
                "fields": [{"name": "Time", "type": "time"}, {"name": "Value", "type": "number", "labels": labels}],
            },
            "data": {
                "values": [
                    [1000 * int(time.timestamp() + traffic.interval_s * from_prometheus) for time, _ in points],
                    [number for _, number in points],
                ]
            },
        }
        for labels, points in _series(export, traffic)
    ]
    save_json(export, "demands", {"results": {"A": {"status": 200, "frames": frames}}}, traffic.nodes)


def graphite(export, traffic):
    series = [
        {
            "target": ";".join(["lsp", *map("=".join, tags.items())]),
            "tags": {"name": "lsp", **tags},
            "datapoints": [[number, int(time.timestamp())] for time, number in points],
        }
        for tags, points in _series(export, traffic)
    ]
    save_json(export, "demands", series, traffic.nodes)


def opentsdb(export, traffic):
    form, per_second = export.pick([dict, list]), export.pick([1, 1000])
    series = [
        {"metric": "lsp", "tags": tags, "dps": form((int(time.timestamp()) * per_second, n) for time, n in points)}
        for tags, points in _series(export, traffic)
    ]
    save_json(export, "demands", series, traffic.nodes)


def labelled_columns(export, traffic):
    """A panel's CSV, whose columns are named by their labels."""
    series = list(_series(export, traffic))
    header = ['"{' + ", ".join(f'{key}=""{node}""' for key, node in labels.items()) + '}"' for labels, _ in series]
    rows = [
        [f"{time:%F %T}", *(str(points[step][1]) for _, points in series)] for step, time in enumerate(traffic.times)
    ]
    export.keys |= {"decimal": "point", "preset": export.pick([[], ["grafana"]])}
    export.files["demands"] = encoder(export, traffic.nodes)("\n".join(map(",".join, [['"Time"', *header], *rows])))


ANSWERS = [prometheus, influxql, flux_csv, grafana_frames, graphite, opentsdb, labelled_columns]
