"""Names that users have stored survive new fields and renamed classes. tests/released pins the digests themselves."""

from dataclasses import replace
from enum import Enum, StrEnum
from pathlib import Path

import numpy as np
import pytest

from dote.core.settings import key, settings
from dote.models.price.settings import PriceSettings
from dote.pipeline.training import TrainingSetup
from dote.sweeps.tuning import Sweep
from dote.tracking.registry import policy_digest
from dote.workflows.synth import synth
from dote.workspace.workspace import Workspace
from learning import untrained
from released import workspace as stored
from released.probes import config_of
from support import figure_2


def later_version(of, **changes):
    """The same settings, as a later dote might have them: in a renamed class with one more field."""

    @settings
    class Renamed(type(of)):
        added: float = key("", default=0.5)

    return Renamed(**vars(of) | changes)


def test_a_policy_keeps_its_digest():
    policy = untrained(figure_2(), "mlu", PriceSettings())
    assert policy_digest(replace(policy, options=later_version(policy.options))) == policy_digest(policy)
    assert policy_digest(replace(policy, options=later_version(policy.options, added=1))) != policy_digest(policy)


def checkpoint_of(config):
    workspace = Workspace.of(config)
    return TrainingSetup.on_dataset(config, workspace.dataset("net"), workspace.runtime).job.checkpoint


def sweep_of(config):
    workspace = Workspace.of(config)
    return Sweep.of(config, config.sweep, workspace.dataset("net"), workspace=workspace).folder


@pytest.mark.parametrize(
    ("name_of", "group"),
    [(checkpoint_of, "model"), (checkpoint_of, "training"), (sweep_of, "sweep")],
)
def test_checkpoints_and_sweeps_keep_their_folders(dote, name_of, group):
    stored.unpack(dote.workspace)
    config = config_of(dote, *stored.INTERRUPTED_SWEEP)
    same, other = (replace(config, **{group: later_version(getattr(config, group), added=x)}) for x in (0.5, 1))
    assert name_of(config) == name_of(same) != name_of(other)


def test_a_synthetic_dataset_keeps_its_name(dote):
    stored.unpack(dote.workspace)
    config = config_of(dote, "synth", f"topology={dote.workspace / 'files' / 'links.csv'}", "matrices=5")
    assert synth(replace(config, synth=later_version(config.synth))).dataset == synth(config).dataset


def test_values_are_written_as_the_plain_types_that_they_stand_for():
    from dote.core.identity import identity_text

    value = (StrEnum("Objective", ["mlu"]).mlu, np.float64(0.5), [True, None, (1,)], {"a": ()})
    assert identity_text(value) == "('mlu', 0.5, [True, None, (1,)], {'a': ()})"
    assert identity_text([Path("x"), Enum("Side", {"LEFT": "left"}).LEFT, {"b", "a"}]) == "['x', 'left', {'a', 'b'}]"
    with pytest.raises(TypeError, match="object"):
        identity_text(object())
