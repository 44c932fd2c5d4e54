"""A user's own config files take effect, or dote says why not."""

import pytest

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.core.errors import InputError

HEADER = "# @package _global_\n"


@pytest.fixture
def composed(tmp_path):
    def composed(files, command, *words):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / f"{name}.yaml").write_text(text)
        return compose(COMMANDS[command], words, [str(tmp_path)])

    return composed


def test_an_experiment_applies(composed):
    assert composed({"experiment/x": f"{HEADER}history: 6"}, "train", "experiment=x").history == 6


@pytest.mark.parametrize("text", ["history: 6", f"history: 6\n{HEADER}", f"\ufeff{HEADER}history: 6"])
@pytest.mark.parametrize("words", ["train experiment=x", "sweep sweep.space.experiment=[x,paper]"])
def test_an_experiment_without_its_first_line_is_refused(composed, text, words):
    with pytest.raises(InputError, match=r"experiment/x\.yaml, line 1: .*# @package _global_"):
        composed({"experiment/x": text}, *words.split())


def test_so_is_one_that_includes_such_a_file(composed):
    files = {"experiment/base": "history: 6", "experiment/x": f"{HEADER}defaults:\n  - /experiment/base\n  - _self_"}
    with pytest.raises(InputError, match=r"experiment/x\.yaml.*each experiment that it includes"):
        composed(files, "train", "experiment=x")


def test_a_file_that_a_shipped_one_hides_draws_a_warning(composed, caplog):
    assert composed({"experiment/paper": f"{HEADER}history: 6"}, "train", "experiment=paper").history == 12
    assert "experiment/paper.yaml is not read" in caplog.text
