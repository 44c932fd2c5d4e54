import shutil

import pytest

from support import ROOT


@pytest.fixture
def reproduce(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import reproduce

    return reproduce


def test_a_step_runs_again_only_when_its_command_or_input_changes(reproduce, tmp_path, capfd):
    links = tmp_path / "links.csv"
    links.write_text("source,target,capacity\nA,B,1e9\nB,A,1e9\n")

    def step(*words):
        result = reproduce.Reproduction(tmp_path, tmp_path).run("look", "inspect", f"topology={links}", *words)
        return result["total_capacity_bps"], "[look]" in capfd.readouterr().err

    assert [step(), step(), step("seed=1")] == [(2e9, True), (2e9, False), (2e9, True)]
    links.write_text("source,target,capacity\nA,B,1e9\nB,A,2e9\n")
    assert step("seed=1") == (3e9, True)
    with pytest.raises(SystemExit, match="2"):
        step("nosuch=1")


@pytest.mark.parametrize(
    ("own", "words"), [(1.04, ("within", "beats")), (1.05, ("ABOVE", "beats")), (1.08, ("ABOVE", "DOES NOT BEAT"))]
)
def test_the_failure_target_is_judged_against_the_best_lp(reproduce, own, words):
    from benchmarks.reproduce_tables import failure_target

    means = {"policy_told": own, "last_told": 1.1, "linear_told": 1.09, "window_told": 1.07}
    rows = [{"failure": "random_1", "scheme": name, "ratio": {"mean": mean}} for name, mean in means.items()]
    (line,) = failure_target({"geant-ksp8-mlu": {"price": {"failures": rows}}})
    assert all(word in line for word in words)


def test_a_trace_may_be_a_folder_of_its_publisher_s_files(reproduce, tmp_path):
    shutil.copytree(ROOT / "tests/formats/fixtures/totem", tmp_path / "geant")
    work = reproduce.Reproduction(tmp_path, tmp_path / "work")
    facts = work.run("look", "inspect", f"dataset={work.dataset('geant')}")
    assert facts["matrices"] == 3


def test_missing_data_is_refused_before_any_step(reproduce, tmp_path, capsys):
    with pytest.raises(SystemExit):
        reproduce.main(["--data", str(tmp_path), "--workspace", str(tmp_path / "work")])
    assert "abilene is missing" in capsys.readouterr().err
    assert not (tmp_path / "work").exists()
