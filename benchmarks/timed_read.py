"""Reads LINKS and DEMANDS twice, and prints the times as JSON. It uses only names that the release has too."""

import hashlib
import json
import sys
import time


def timed_read(links: str, demands: str) -> dict[str, object]:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    from dote.formats.read import read_demands, read_topology
    from dote.formats.settings import ReadSettings

    topology = read_topology(links, ReadSettings())
    matrices = read_demands(demands, topology, ReadSettings())
    spent = {"cpu_s": time.process_time() - cpu_s, "wall_s": time.perf_counter() - wall_s}
    digest = hashlib.sha256(repr(topology.capacities()).encode())
    digest.update(matrices.times.astype("datetime64[s]").tobytes())
    digest.update(matrices.demand_bps.astype("float64").tobytes())
    return spent | {"digest": digest.hexdigest()}


if __name__ == "__main__":
    reads = {"first": timed_read(*sys.argv[1:]), "again": timed_read(*sys.argv[1:])}
    print(json.dumps(reads | {"code": sys.modules["dote"].__file__}))
