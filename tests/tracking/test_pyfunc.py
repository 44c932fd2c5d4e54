import json
import os
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import requires, version

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import dote
from dote.models.built_in.mlp import MlpSettings
from dote.network.tunnels import Tunnels
from dote.routing.settings import DecisionSettings, OperableSettings
from dote.tracking import packaging
from learning import untrained
from support import ROOT, both_ways

STORED = ROOT / "tests" / "fixtures" / "stored" / "format-1"


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(policy):
        packaging.save_model(policy, tmp_path / "model")
        from mlflow.pyfunc import load_model

        monkeypatch.setattr(sys, "path", list(sys.path))  # MLflow puts the model's code on it
        return load_model(str(tmp_path / "model"))

    return load


def demands(policy, rows):
    return np.random.default_rng(0).uniform(0, 3e8, (rows, len(policy.pairs)))


@pytest.mark.parametrize("name", ["mlp-mlu", "price-flow"])
def test_the_model_routes_as_the_policy_does(load, name):
    import pandas as pd
    from mlflow.exceptions import MlflowException

    policy = dote.load_policy(STORED / name)
    model, demand_bps = load(policy), demands(policy, policy.history + 2)
    frame = pd.DataFrame(demand_bps, columns=[">".join(pair) for pair in policy.pairs]).iloc[:, ::-1]
    for failed in ([], [("A", "B")]):
        expected = policy.route(demand_bps[2:], failed).to_arrow().to_pydict()
        params = {"failed": ["A:B"]} if failed else None
        assert model.predict(frame, params).to_dict("list") == expected
    assert model.metadata.signature.outputs.input_names() == list(expected)
    assert len(model.predict(model.input_example)) == len(policy.tunnels)
    with pytest.raises(MlflowException, match="no node 'Z'"):
        model.predict(frame, {"failed": ["A:Z"]})
    with pytest.raises(MlflowException, match="history × pairs"):
        model.predict(frame[:1])


def test_an_operable_policy_is_served_in_closed_loop_with_its_findings(load):
    import pandas as pd
    from mlflow.exceptions import MlflowException

    tunnels = Tunnels.from_paths(both_ways(["AB", "BC", "CA"], 10.0), ["AB", "ACB", "BA", "CA"])
    decision = DecisionSettings(operable=OperableSettings(weights=4, max_churn=0), screen="repair")
    model = load(replace(untrained(tunnels, "mlu", MlpSettings(width=8)), decision=decision))
    frame = pd.DataFrame({"A>B": [1.0, 2, 1, 2], "B>A": [2.0, 1, 2, 900], "C>A": [1.0, 2, 3, 2]})
    rows = [{"path": path, "split": split} for path, split in {"A>B": 0.25, "A>C>B": 0.75, "B>A": 1, "C>A": 1}.items()]
    first = model.predict(frame, {"previous": json.dumps(rows)})
    assert list(first) == [*model.metadata.signature.outputs.input_names(), "suspect", "replaced"]
    assert first["weight"].tolist() == [1, 3, 4, 4]
    assert first["suspect"].tolist() == ["", "", "spike", ""]
    assert first["replaced"].tolist() == [False, False, True, False]
    assert not model.predict(frame, {"screen": "warn"})["replaced"].any()

    params = {"failed": ["A:B"], "fallback": True}
    second = model.predict(frame, params | {"previous": first.to_json(orient="records")})
    assert second.iloc[-1].tolist() == ["B", "A", "B>C>A", 1.0, True, 4, "spike", True]
    assert model.predict(frame, params | {"previous": second.to_json(orient="records")}).equals(second)
    for params, cause in [
        ({"previous": "[0.25, 0.75, 1, 1]"}, "previous must be the rows of an earlier answer"),
        ({"previous": "[]"}, "has a header and no rows"),
        ({"screen": "repare"}, "Did you mean 'repair'"),
        ({"last_time": "2024-01-01T00:00:00Z", "max_age": "1h"}, "more than max_age=1h"),
    ]:
        with pytest.raises(MlflowException, match=cause):
            model.predict(frame, params)


def test_a_large_network_takes_an_array(load, monkeypatch):
    monkeypatch.setattr(packaging, "MOST_NAMED_PAIRS", 5)
    policy = dote.load_policy(STORED / "mlp-mlu")
    demand_bps = demands(policy, policy.history)
    assert load(policy).predict(demand_bps)["split"].tolist() == policy.route(demand_bps).split.tolist()


_WITH_ONLY = """
import json, sys
from importlib.metadata import packages_distributions
from packaging.utils import canonicalize_name

folder, source, allowed = sys.argv[1], sys.argv[2], set(sys.argv[3:])
sys.path = [entry for entry in sys.path if entry != source]
for module, owners in packages_distributions().items():
    if module != "dote" and module not in sys.stdlib_module_names and not allowed & set(map(canonicalize_name, owners)):
        sys.modules.setdefault(module, None)  # importing it now fails
import mlflow.pyfunc

model = mlflow.pyfunc.load_model(folder)
print(json.dumps([sys.modules["dote"].__file__, model.predict(model.input_example)["split"].sum()]))
"""


def with_dependencies(requirements):
    found, waiting = set(), [Requirement(line) for line in requirements]
    while waiting:
        wanted = waiting.pop()
        for extra in {"", *wanted.extras}:
            if (entry := (canonicalize_name(wanted.name), extra)) not in found:
                found.add(entry)
                needs = map(Requirement, requires(wanted.name) or ())
                waiting += [need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})]
    return {name for name, _ in found}


def test_the_requirements_are_pinned_and_never_name_dote(tmp_path):
    packaging.save_model(dote.load_policy(STORED / "price-mlu"), tmp_path / "model")
    pins = [Requirement(line) for line in (tmp_path / "model" / "requirements.txt").read_text().split()]
    assert all(str(pin.specifier) == f"=={version(pin.name).partition('+')[0]}" for pin in pins)
    assert "dote" not in with_dependencies(map(str, pins))
    assert "dote" not in (tmp_path / "model" / "conda.yaml").read_text()
    assert not [path for path in tmp_path.rglob("*") if path.suffix in (".pkl", ".pickle", ".pt", ".pyc", ".nbc")]
    assert "model_code_path" in (tmp_path / "model" / "MLmodel").read_text()


@pytest.mark.cluster
def test_the_requirements_and_the_shipped_code_are_enough(tmp_path):
    policy, folder = dote.load_policy(STORED / "price-mlu"), tmp_path / "model"
    packaging.save_model(policy, folder)
    allowed = with_dependencies((folder / "requirements.txt").read_text().split())
    assert not {"ray", "hydra-core", "gurobipy", "highspy"} & allowed
    command = [sys.executable, "-c", _WITH_ONLY, str(folder), str(ROOT / "platform"), *allowed]
    code, total = json.loads(subprocess.check_output(command, cwd=tmp_path, env=os.environ))
    assert code == str(folder / "code" / "dote" / "__init__.py")
    assert total == pytest.approx(len(policy.pairs))
