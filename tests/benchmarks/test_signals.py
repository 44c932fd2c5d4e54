import json
import subprocess
import sys

import pytest

from processes import running
from support import ROOT


@pytest.mark.cluster
def test_a_signal_to_each_command_on_disk_and_on_s3_leaves_what_the_next_can_use():
    command = [sys.executable, "-m", "benchmarks.signals", "--signals=10", "--seed=0"]
    with running(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        printed, log = job.communicate()
    assert job.returncode == 0, log
    counts = json.loads(printed)
    assert (counts["signals"], counts["faults"]) == (10, 0)
