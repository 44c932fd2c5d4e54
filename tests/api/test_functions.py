"""The Python API gives what the commands give."""

import datetime
import re
from pathlib import Path

import hydra
import networkx as nx
import numpy as np
import pytest

import dote as package
from dote import InputError
from dote.api.arguments import config_of
from dote.models.built_in.mlp import MlpSettings
from dote.tracking.registry import policy_digest
from scaling_support import mlflow_of

SMALL = {"model": {"kind": "mlp", "width": 8}, "history": 2, "training": {"steps": 4, "rated_times": 0}}
DEMANDS_BPS = np.random.default_rng(0).uniform(1e8, 1e9, (80, 4, 4)) * (1 - np.eye(4))


def ring():
    return nx.Graph([(a, b, {"capacity": 1e10}) for a, b in ("DA", "AB", "BC", "CD")])


@pytest.fixture(scope="module")
def data():
    return package.ingest(ring(), DEMANDS_BPS, interval=datetime.timedelta(minutes=5))


@pytest.fixture(scope="module")
def policy(data):
    return package.train(data, **SMALL)


def test_training_and_scores_are_those_of_the_commands(data, policy, dote):
    stored = package.ingest(ring(), DEMANDS_BPS, interval="5min", workspace=dote.workspace, dataset="ring")
    assert stored.fingerprint == data.fingerprint
    words = "model=mlp", "model.width=8", "history=2", "training.steps=4", "training.rated_times=0"
    saved = dote("train", "dataset=ring", *words)["policy"]
    assert policy_digest(package.load_policy(saved)) == policy_digest(policy)
    printed = dote("evaluate", f"policy={saved}", "schemes=[policy,ecmp]")["schemes"]
    result = package.evaluate(policy, data, schemes=["policy", "ecmp"])
    assert {name: vars(summary) for name, summary in result.schemes.items()} == printed


def test_a_known_ratio():
    """C sends to its neighbour D. The optimum halves that over the ring's two ways, and ECMP takes the direct link."""
    demands_bps = np.zeros((8, 4, 4))
    demands_bps[:, 3, 0] = 1e9
    result = package.evaluate(None, package.ingest(ring(), demands_bps), schemes=["ecmp"])
    assert result.schemes["ecmp"].mean == pytest.approx(2)
    assert result.to_arrow()["score"].to_pylist() == pytest.approx([0.1, 0.1])


def test_only_out_and_save_leave_files(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DOTE_WORKSPACE", str(tmp_path / "unused"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    trained = package.train(data, **SMALL, out="first")
    package.evaluate("first", data, schemes=["policy", "last"], scenarios=["failures"], out=Path("report"))
    trained.save(tmp_path / "second")
    assert sorted(path.name for path in tmp_path.iterdir() if "torch" not in path.name) == ["first", "report", "second"]
    assert (tmp_path / "report" / "failures.parquet").exists()
    assert policy_digest(package.load_policy("second")) == policy_digest(trained)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": MlpSettings(width=8), "history": np.int64(2)},
        {"model": "mlp", "model.width": 8, "tunnels": "ksp"},
    ],
)
def test_a_group_may_be_a_dataclass_a_name_or_dotted_keys(data, policy, keys):
    assert policy_digest(package.train(data, **SMALL | keys)) == policy_digest(policy)


def test_an_experiment_and_a_policy_to_start_from(data, policy):
    assert package.train(data, experiment="paper", history=2, training={"steps": 0}).options.published
    assert policy_digest(package.train(data, **SMALL | {"training": {"steps": 0}}, init=policy)) == policy_digest(
        policy
    )


def test_it_works_inside_another_hydra_program(data):
    with hydra.initialize(version_base="1.3"):
        assert package.train(data, **SMALL).history == 2
        assert hydra.compose(overrides=["+mine=1"]).mine == 1


def test_with_a_workspace_the_data_is_stored_and_the_runs_are_tracked(data, dote):
    trained = package.train(data, **SMALL, workspace=dote.workspace)
    result = package.evaluate(trained, data.name, schemes=["policy"], workspace=dote.workspace)
    run = mlflow_of(dote.workspace).get_run(result.run_id).data
    assert (run.tags["policy_run_id"], run.metrics["policy.mean"]) == (
        trained.lineage.run_id,
        result.schemes["policy"].mean,
    )
    assert dote("inspect", f"dataset={data.name}")["fingerprint"] == data.fingerprint


def test_an_append_keeps_the_graphs_node_order(dote):
    keys = {"workspace": dote.workspace, "dataset": "ring", "append": True, "interval": "5min"}
    package.ingest(ring(), DEMANDS_BPS[:40], start="2024-01-01", **keys)
    with pytest.raises(InputError, match="which row is which node"):
        package.ingest(demands=DEMANDS_BPS[40:], start="2024-01-01T03:20", **keys)
    both = package.ingest(ring(), DEMANDS_BPS[40:], start=np.datetime64("2024-01-01T03:20"), **keys)
    whole = package.ingest(ring(), DEMANDS_BPS, start="2024-01-01", interval="5min")
    assert (both.version, both.fingerprint) == (2, whole.fingerprint)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: package.train(data, histroy=3), "no key 'histroy'. Did you mean 'history'"),
        (lambda data: package.train(data, training={"lr": -1}), "training.lr=-1"),
        (lambda data: package.train(data, model="MLP"), "model is one of mlp, price"),
        (lambda data: package.train(data, model={"kind": "mlp", "rounds": 2}), "model=mlp has no key 'model.rounds'"),
        (lambda data: package.train(data, objective="MLU"), "objective=MLU"),
        (lambda data: package.train(data, resume=True), "resume= needs workspace="),
        (lambda data: package.train(data, dataset="x"), "argument `data`"),
        (lambda data: package.train(DEMANDS_BPS), "data: is a ndarray"),
        (lambda data: package.train("ring"), "data: is a str"),
        (lambda data: package.evaluate(data, data), "policy: is a MemoryDataset"),
        (lambda data: package.evaluate(None, data, schemes=["policy"]), "needs policy="),
        (lambda data: package.evaluate(None, data, schemes=["ECMP"]), "Did you mean 'ecmp'"),
        (lambda data: package.evaluate(None, data, schemes=["last"], training={"steps": 1}), "no key 'training'"),
        (lambda data: package.ingest(ring()), "needs demands=, as an object"),
        (lambda data: package.ingest(ring(), DEMANDS_BPS, storage="st"), "storage= needs workspace="),
        (lambda data: package.sweep(data, sweep="quick", model=["mlp"]), "model: is a list"),
        (lambda data: package.load_policy("nothing", tracking_uri=Path("x")), "nothing"),
        (lambda data: package.ingest(ring(), DEMANDS_BPS[:, :3, :3]), "demands"),
    ],
)
def test_bad_input_is_refused(data, call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call(data)


def test_an_object_where_only_a_path_will_do_is_refused_by_its_type(data, policy):
    with pytest.raises(InputError, match=r"^challenger: is a Policy.*give its directory$"):
        package.retrain("wan", data, challenger=policy)
    with pytest.raises(InputError, match=r"^init: is a Policy"):
        package.sweep(data, sweep="quick", init=policy)
    with pytest.raises(InputError, match=r"^previous: is a Table"):
        package.evaluate(policy, data, max_churn=0.1, previous=policy.route(np.ones((2, 12))).to_arrow())


def test_a_number_does_for_text(data):
    graph = ring()
    del graph["A"]["B"]["capacity"]
    same = package.ingest(graph, DEMANDS_BPS, capacity=1e10, interval=np.int64(300), dataset=2024)
    assert (same.name, same.fingerprint) == ("2024", data.fingerprint)


def test_keys_with_several_dots():
    config = config_of("sweep", {"sweep.space.history": [2, 4], "sweep.space.training.lr": [0.1]})
    assert config.sweep.space == {"history": (2, 4), "training.lr": (0.1,)}
    with pytest.raises(InputError, match="no keys of its own"):
        config_of("run", {"scheme_settings.last.level": 1})


def test_with_no_policy_the_usual_baselines_are_scored(data):
    assert {"last", "equal"} <= set(package.evaluate(None, data, every=10).schemes)


def test_a_routing_on_its_graph(policy):
    routing, demand_bps = policy.route(np.ones((2, 12))), np.zeros(12)
    demand_bps[policy.pairs.index(("A", "B"))] = 1e9
    splits = dict(zip(*(routing.to_arrow()[name].to_pylist() for name in ("path", "split")), strict=True))
    graph = routing.to_networkx(demand_bps)
    assert graph["D"]["C"]["load"] == pytest.approx(1e9 * splits["A>D>C>B"])
    assert graph["A"]["B"]["utilisation"] == pytest.approx(0.1 * splits["A>B"])
    assert graph["A"]["B"]["splits"] == {path: split for path, split in splits.items() if "A>B" in path}


def test_a_notebook_shows_tables_in_which_names_stay_text():
    data = package.ingest(nx.relabel_nodes(ring(), {"A": "<b"}), DEMANDS_BPS, dataset="<i")
    trained = package.train(data, **SMALL)
    result = package.evaluate(trained, data, schemes=["policy"], scenarios=["failures"])
    assert f"<td>policy</td><td>{result.schemes['policy'].mean:.4f}</td>" in result._repr_html_()
    for shown in data, trained, result, trained.route(np.ones((2, 12))):
        assert "&lt;" in shown._repr_html_()
        assert not re.search("<[bi]", shown._repr_html_())
