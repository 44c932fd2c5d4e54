"""The commands, from files to a routing, as a user runs them."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import dote as api
from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.storage import Location
from dote.tracking.client import Connection
from support import ROOT, times_of

LINKS = "source,target,capacity\n" + "".join(f"{a},{b},10G\n{b},{a},10G\n" for a, b in ("AB", "BC", "CA", "CD"))
PAIRS = ["A>B", "B>A", "A>D", "C>B"]
QUICK = "history=3", "training.steps=4", "training.rated_times=2", "solver=highs"


def wide(values):
    rows = (",".join([f"{time}Z", *map(str, row)]) for time, row in zip(times_of(len(values)), values, strict=True))
    return "\n".join([",".join(["time", *PAIRS]), *rows]) + "\n"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.fixture
def files(tmp_path, monkeypatch):
    """links.csv and demands.csv in the working directory."""
    folder = tmp_path / "files"
    folder.mkdir()
    monkeypatch.chdir(folder)
    Path("links.csv").write_text(LINKS)
    Path("demands.csv").write_text(wide(np.random.default_rng(0).integers(2e9, 9e9, (40, 4))))
    return "topology=links.csv", "demands=demands.csv"


@pytest.fixture
def net(dote, files):
    dote("ingest", *files, "dataset=net")
    return "dataset=net"


@pytest.mark.parametrize(("model", "objective"), [("price", "mlu"), ("mlp", "flow"), ("price", "concurrent")])
def test_run_gives_a_policy_scores_a_report_and_two_runs(dote, files, model, objective):
    result = dote("run", *files, *QUICK, f"model={model}", f"objective={objective}", "scale=2")
    strongest = "headroom" if objective == "concurrent" else "window"
    assert list(result["schemes"]) == ["policy", "last", "equal", strongest, "ecmp"]
    scores = pq.read_table(result["scores"]).to_pandas()
    for name, summary in result["schemes"].items():
        assert summary["count"] == 10
        assert summary["mean"] == pytest.approx(scores[scores.scheme == name].ratio.mean())
        assert abs(summary["p50"] - 1) <= abs(summary["p99"] - 1) + 1e-9 <= abs(summary["worst"] - 1) + 2e-9
    assert "<img" in Path(result["report"]).read_text()
    policy = api.load_policy(result["policy"])
    assert (policy.objective, policy.lineage.last_seen) == (objective, f"{times_of(30)[-1]}Z")

    client = Connection(None, dote.workspace, Location.of(dote.workspace)).client
    fingerprint = dote("inspect", f"dataset={result['dataset']}")["fingerprint"]
    artefacts = {policy.lineage.run_id: {"config.json", "policy"}, result["run_id"]: {"config.json", "report.html"}}
    for run_id, expected in artefacts.items():
        run = client.get_run(run_id)
        assert (run.info.status, run.data.params["scale"]) == ("FINISHED", "2.0")
        assert run.data.tags["dataset_fingerprint"] == fingerprint
        assert expected <= {artefact.path for artefact in client.list_artifacts(run_id)}
    assert [point.step for point in client.get_metric_history(policy.lineage.run_id, "training_loss")] == [
        1,
        2,
        3,
        4,
    ]


def test_the_oracle_writes_known_optima_and_caches_them_by_content(dote, files):
    # A>B has two disjoint ways of 10G each.
    Path("demands.csv").write_text(wide([[gbps * 1e9, 0, 0, 0] for gbps in (2, 4, 6, 30)]))
    for name in ("one", "other"):
        dote("ingest", *files, f"dataset={name}")
    first = dote("oracle", "dataset=one", "out=optima.csv", "every=2")
    second = dote("oracle", "dataset=other", "out=optima.csv")
    assert [(each["solved"], each["cached"]) for each in (first, second)] == [(2, 0), (2, 2)]
    rows = rows_of("optima.csv")
    assert (list(rows[0]), rows[1]["time"]) == (["time", "optimum", "bound"], "2024-01-01T00:05:00Z")
    assert [float(row["optimum"]) for row in rows] == pytest.approx([0.1, 0.2, 0.3, 1.5])
    for words, expected in [("objective=flow", 20e9), ("objective=concurrent", 2 / 3), ("pinned.share=0.8", 2.4)]:
        dote("oracle", "dataset=one", "out=optima.csv", words)
        assert float(rows_of("optima.csv")[-1]["optimum"]) == pytest.approx(expected)


@pytest.mark.parametrize("objective", ["mlu", "concurrent"])
def test_the_unit_and_the_order_of_nodes_change_no_optimum(dote, net, objective):
    renamed = str.maketrans("ABCD", "zyxw")
    header, *links = LINKS.replace("10G", "10").translate(renamed).splitlines()
    Path("other-links.csv").write_text("\n".join([header, *reversed(links)]))
    values = [[float(row[pair]) / 1e9 for pair in PAIRS] for row in rows_of("demands.csv")]
    Path("other.csv").write_text(wide(values).translate(renamed))
    dote("ingest", "topology=other-links.csv", "demands=other.csv", "dataset=other")
    optima = []
    for dataset in (net, "dataset=other"):
        dote("oracle", dataset, "out=optima.csv", f"objective={objective}", "scale=3")
        optima.append([float(row["optimum"]) for row in rows_of("optima.csv")])
    np.testing.assert_allclose(*optima, rtol=1e-6)


def test_route_follows_failures_capacities_and_router_limits(dote, net):
    dote("train", net, *QUICK, "out=a policy, né=1")
    route = "route", "policy=a policy, né=1", "demands=demands.csv"

    def splits(*words):
        result = dote(*route, "out=next.csv", *words)
        return result, {row["path"]: float(row["split"]) for row in rows_of("next.csv")}

    result, usual = splits()
    policy = api.load_policy("a policy, né=1")
    window = [[float(row.get(">".join(pair), 0)) for pair in policy.pairs] for row in rows_of("demands.csv")[-3:]]
    assert list(usual.values()) == pytest.approx(policy.route(np.array(window)).split, abs=1e-4)
    assert (result["tunnels"], result["unroutable"], result["time"]) == (len(usual), 0, f"{times_of(41)[-1]}Z")

    result, failed = splits("failed=[B:A,C:D]")
    assert (failed["A>B"], failed["A>C>B"], failed["A>C>D"], result["unroutable"]) == (0, 1, 0, 6)
    Path("thin.csv").write_text("source,target,capacity\nA,B,500M\n")
    assert splits("capacities=thin.csv")[1]["A>B"] < 0.3 < usual["A>B"]

    dote(*route, "out=before.json", "capacities=thin.csv", "weights=16")
    result, limited = splits("weights=16", "previous=before.json", "max_churn=0.05")
    assert 0 < result["churn"] <= 0.05
    assert [int(row["weight"]) / 16 for row in rows_of("next.csv")] == list(limited.values())
    assert set(splits("max_tunnels=1")[1].values()) == {0, 1}


def test_pinned_traffic_stays_with_the_policy_and_binds_the_oracle_too(dote, net):
    Path("shares.csv").write_text("source,target,share\nA,B,0.9\n")
    result = dote("run", net, *QUICK, "pinned.share=0.1", "pinned.path=shares.csv", "schemes=[policy,equal]")
    dote("route", f"policy={result['policy']}", "demands=demands.csv", "out=next.csv")
    assert next(float(row["split"]) for row in rows_of("next.csv") if row["path"] == "A>B") >= 0.9 - 1e-6
    scores = pq.read_table(result["scores"]).to_pandas()
    pinned_mlu = [0.9 * float(row["A>B"]) / 1e10 for row in rows_of("demands.csv")[30:]]
    assert (scores[scores.scheme == "policy"].optimum.to_numpy() >= np.array(pinned_mlu) - 1e-6).all()
    assert scores.ratio.min() >= 1 - 1e-5


def test_learned_tunnels_are_few_and_blind_to_the_test_set(dote, files):
    values = np.random.default_rng(0).integers(2e9, 9e9, (40, 4))
    paths = []
    for name in ("one", "other"):
        Path("demands.csv").write_text(wide(values))
        dote("ingest", *files, f"dataset={name}")
        policy = dote("train", f"dataset={name}", *QUICK, "tunnels=learned", "tunnels.k=1")["policy"]
        paths.append(api.load_policy(policy).tunnels.labels["path"].to_pylist())
        values[30:] *= [50, 1, 1, 50]
    assert paths[0] == paths[1]
    assert len(paths[0]) == 12


def test_init_carries_a_price_model_to_another_network_and_refuses_an_mlp(dote, net):
    example = ROOT / "datasets" / "example" / "links.csv"
    dote("synth", f"topology={example}", "matrices=30", "dataset=example")
    source = dote("train", net, *QUICK)["policy"]
    carried = dote("train", "dataset=example", *QUICK, f"init={source}", "training.steps=0", "model.rounds=20")[
        "policy"
    ]
    one, other = (dict(api.load_policy(policy).model.named_parameters()) for policy in (source, carried))
    assert all(value.equal(other[name]) for name, value in one.items())
    assert len(api.load_policy(carried).pairs) == 56
    assert "set history=3" in dote.refuses("train", "dataset=example", f"init={source}")
    mlp = dote("train", net, *QUICK, "model=mlp")["policy"]
    assert "not the policy's own network" in dote.refuses(
        "train", "dataset=example", *QUICK, "model=mlp", f"init={mlp}"
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("C>B", "C>X", ["demands.csv", "X"]),
        ("00:10:00Z,", "00:10:00Z,-", ["demands.csv", "line 4", "A>B", "negative"]),
        ("00:10:00Z,3", "00:10:00Z,nan", ["demands.csv", "line 4", "A>B"]),
        ("C,D,10G\n", "", ["demands.csv", "A>D", "no path"]),
    ],
)
def test_bad_files_are_named_and_leave_nothing(dote, files, old, new, expected):
    Path("demands.csv").write_text(wide([[3, 3, 3, 3]] * 20))
    for path in map(Path, ("links.csv", "demands.csv")):
        path.write_text(path.read_text().replace(old, new))
    message = dote.refuses("run", *files, "out=results")
    assert all(part in message for part in expected), message
    assert not Path("results").exists()
    assert not list(dote.workspace.glob("datasets/*"))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["history=40"], "too short for history=40"),
        (["histroy=3"], "no key 'histroy'. Did you mean 'history'?"),
        (["training.lr=-1"], "training.lr=-1: it should be greater than 0"),
        (["history=three"], "history=three"),
        (["scale=nan"], "scale=nan"),
        (["objective=fastest"], "'mlu', 'flow' or 'concurrent'"),
        (["steps=3"], "Did you mean 'training.steps'?"),
        (["model=prize"], "Did you mean 'price'?"),
        (["model=mlp", "model.rounds=3"], "model=mlp has no key 'model.rounds'"),
        (["tunnels=file"], "needs tunnels.path"),
        (["tunnels=file", "tunnels.path=few.csv"], "no tunnel for A>D, B>A, C>B"),
        (["dataset=nett"], "Did you mean 'net'?"),
        (["dataset=../net"], "not a name"),
        (["out=links.csv/policy"], "links.csv: is a file"),
        (["history"], "key=value"),
    ],
)
def test_bad_config_is_explained_and_leaves_nothing(dote, net, words, expected):
    Path("few.csv").write_text("source,target,path\nA,B,A>B\n")
    assert expected in dote.refuses("train", net, "history=3", "out=policy", *words)
    assert not Path("policy").exists()
    assert not list(dote.workspace.glob("checkpoints/*"))


def test_a_policy_refuses_what_it_was_not_made_for(dote, net):
    policy = f"policy={dote('train', net, *QUICK, 'model=mlp')['policy']}"
    Path("grown.csv").write_text(LINKS + "A,D,10G\n")
    dote("ingest", "topology=grown.csv", "demands=demands.csv", "dataset=grown")
    assert "links added: A>D" in dote.refuses("evaluate", policy, "dataset=grown")
    assert "objective=mlu" in dote.refuses("evaluate", policy, "objective=flow")

    lines = Path("demands.csv").read_text().splitlines()
    Path("short.csv").write_text("\n".join(lines[:3]))
    Path("gap.csv").write_text("\n".join([*lines[:-2], lines[-1]]))
    Path("thin.csv").write_text("source,target,capacity\nA,B,1G\n")
    Path("wrong.csv").write_text("source,target,path,split\nA,B,A>B,0.5\n")
    for words, expected in [
        ("topology=grown.csv", "grown.csv: is not the policy's own network"),
        ("demands=short.csv", "short.csv: it holds 2 matrices"),
        ("demands=gap.csv", "gap.csv, time 2024-01-01T03:15:00Z: the matrix before this one is missing"),
        ("failed=[A:D]", "no link from 'A' to 'D'"),
        ("capacities=thin.csv", "only model=price"),
        ("previous=wrong.csv", "wrong.csv, pair A>B: its splits add up to 0.5"),
        ("policy=.", "not a policy"),
    ]:
        assert expected in dote.refuses("route", policy, "demands=demands.csv", "out=next.csv", words)
        assert not Path("next.csv").exists()
    assert dote("route", policy, "demands=gap.csv", "out=next.csv", "allow_gaps=true")["unroutable"] == 0


@pytest.fixture
def route(dote, net):
    dote("train", net, *QUICK, "model=mlp", "out=first/policy")
    return "route", "policy=first/policy", "demands=demands.csv", "out=next.csv"


def test_no_output_overwrites_an_input(dote, route):
    Path("tunnels.csv").write_text("source,target,path\nA,B,A>B\n")
    Path("here").symlink_to(".")
    before = {path: path.read_text() for path in Path().glob("*.csv")}
    for words in [
        (*route, "out=demands.csv"),
        (*route, "out=here/links.csv", "topology=links.csv"),
        (*route, "out=./links.csv", "capacities=links.csv"),
        ("oracle", "dataset=net", "tunnels=file", "tunnels.path=tunnels.csv", "out=tunnels.csv"),
    ]:
        assert "would overwrite" in dote.refuses(*words)
    assert before == {path: path.read_text() for path in Path().glob("*.csv")}
    dote(*route)
    assert dote(*route, "previous=next.csv")["churn"] == pytest.approx(0, abs=1e-9)


def test_slips_in_a_command_are_explained(dote, route):
    assert "Write one list" in dote.refuses(*route, "failed=A:B", "failed=C:D")
    assert "failed=: the topology has no node 'X'" in dote.refuses(*route, "failed=[A:X]")
    assert f"Give {Path('first/policy').absolute()}" in dote.refuses(*route, "policy=first")
    message = dote.refuses("evaluate", "policy=first/policy", "schemes=[polcy]")
    assert "schemes=polcy" in message
    assert "at least 1" not in message


def test_failures_may_spell_nodes_as_the_demands_may(dote, route):
    assert dote(*route, "failed=[d:c]")["unroutable"] == 6
    words = "failures.links=[a:b]", "failures.nodes=[d]", "failures.times=1", "schemes=[policy]", "solver=highs"
    result = dote("evaluate", "policy=first/policy", *words)
    assert {row["failed"] for row in result["worst_failures"]} == {"A:B", "D"}


def test_route_warns_of_a_wrong_unit_and_of_a_half_written_matrix(dote, route):
    dote(*route)
    assert [line for line in dote.log.splitlines() if "warning" in line and "is stale" not in line] == []
    dote(*route, "unit=Mbit/s")
    assert "implausible" in dote.log
    Path("demands.csv").write_text(wide([[1e9, 1e9, 1e9, 1e7]] * 2 + [[1e9, 1e9, 1e9, 0]]))
    dote(*route)
    assert "incomplete" not in dote.log
    Path("demands.csv").write_text(wide([[1e9] * 4] * 2 + [[1e9, 1e9, 0, 0]]))
    dote(*route)
    assert "may be incomplete. It has nothing for A>D, C>B" in dote.log


def test_route_gives_the_utilisation_and_warns_of_an_overload(dote, route):
    Path("demands.csv").write_text(wide([[0, 0, 25e9, 0]] * 3))  # C>D is the only way to D
    assert dote(*route)["mlu"] == pytest.approx(2.5)
    assert "load C>D to 250%" in dote.log


def test_a_wrong_unit_draws_a_warning(dote, files):
    assert dote("inspect", *files)["matrices"] == 40
    assert "implausible" not in dote.log
    dote("inspect", *files, "unit=kbit/s")
    assert "implausible" in dote.log


@pytest.mark.parametrize(
    "path", sorted((ROOT / "conf").glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_every_shipped_config_loads_and_takes_effect(path):
    group, command = path.parent.name, COMMANDS[{"sweep": "sweep", "preset": "run"}.get(path.parent.name, "train")]
    config = compose(command, [f"{group}={path.stem}", *["tunnels.path=x"] * (path.stem == "file")])
    if group in ("model", "tunnels"):
        assert getattr(config, group).kind == path.stem
    else:
        assert config.sweep.space if group == "sweep" else config != compose(command, [])


def in_new_process(code, *words):
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True, check=True).stdout


def test_help_lists_the_keys_without_importing_anything_heavy():
    code = (
        "import sys; from dote.cli.main import main, COMMANDS; [main([name, '--help']) for name in COMMANDS];"
        "print({'numpy', 'torch', 'pyarrow', 'ray', 'mlflow', 'hydra'} & set(sys.modules))"
    )
    text = in_new_process(code)
    assert text.endswith("set()\n")
    assert all(f"\n  {key}=" in text for key in ("failed", "tunnels.k", "training.lr", "synth.bursts", "experiment"))


def test_route_prints_one_json_object_and_needs_neither_mlflow_nor_ray(dote, net):
    policy = dote("train", net, *QUICK, "model=mlp")["policy"]
    code = "import sys; from dote.cli.main import main; main(); assert not {'mlflow', 'ray'} & set(sys.modules)"
    printed = in_new_process(code, "route", f"policy={policy}", "demands=demands.csv", "out=next.csv", "--json")
    assert json.loads(printed)["tunnels"] == len(rows_of("next.csv"))
