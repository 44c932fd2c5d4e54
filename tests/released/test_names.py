"""Every name that a release offered still works. More names are fine."""

import pytest

from dote.cli.main import main
from released.interface import broken_python_names, command_keys
from released.probes import output_fields
from released.workspace import recorded


def test_modules_functions_classes_constants_and_arguments():
    assert broken_python_names(recorded("names")) == []


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("dote.nowhere", None, "is gone"),
        ("dote.policy.store:NOTHING", None, "is gone"),
        ("dote.policy.policy:Lineage.nothing", None, "is gone"),
        ("dote.policy.store:save_policy", "policy, folder, force=, *", 'lost the arguments ["force"]'),
        ("dote.policy.store:save_policy", "folder, policy, *", "takes its arguments in another order"),
        ("dote.policy.store:save_policy", "policy, folder=, *", 'needs the arguments ["folder"]'),
        ("dote:load_policy", "source, workspace=, *", "takes its arguments in another order"),
    ],
)
def test_each_kind_of_break_is_noticed(name, arguments, cause):
    assert broken_python_names({name: arguments}) == [f"{name} {cause}"]


def test_commands_keys_and_their_choices():
    assert set(recorded("keys")) - set(command_keys()) == set()


@pytest.mark.parametrize("flags", ["--help", "-h", "--version", "--show-config --json --config-dir ."])
def test_flags(flags):
    assert main(["train", *flags.split()]) == 0


def test_json_fields_table_columns_and_the_names_in_mlflow(dote):
    assert set(recorded("fields")) - set(output_fields(dote)) == set()
