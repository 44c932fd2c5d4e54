"""The digests and the arithmetic of a release."""

import pytest

from released import probes
from released.workspace import recorded


def test_policies_checkpoints_sweeps_and_datasets_keep_their_identities(dote):
    assert probes.identities(dote) == recorded("identities")


@pytest.mark.parametrize("training", probes.TRAININGS)
def test_a_seeded_training_follows_its_loss_curve(dote, training):
    curve = probes.loss_curve(dote, training)
    for name, losses in recorded("curves")[training].items():
        assert curve[name] == pytest.approx(losses, abs=1e-4)  # processors differ by about 1e-7
