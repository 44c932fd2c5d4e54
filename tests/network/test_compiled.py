import subprocess
import sys

KERNEL = """
from dote.network.compiled import kernel
from . import helper

@kernel
def answer():
    return helper.scaled(1)
"""
HELPER = """
import numba
from kernels.constants import FACTOR

@numba.njit(inline="always")
def scaled(x):
    return x * FACTOR
"""
CALL = "from kernels.main import answer; print(answer(), sum(answer.stats.cache_hits.values()))"


def test_a_kernel_is_compiled_again_only_when_a_source_that_it_draws_on_changes(tmp_path):
    def answer_and_cache_hits(**sources):
        for name, source in sources.items():
            (tmp_path / "kernels" / f"{name}.py").write_text(source)
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, text=True).split()

    (tmp_path / "kernels").mkdir()
    assert answer_and_cache_hits(__init__="", main=KERNEL, helper=HELPER, constants="FACTOR = 2") == ["2", "0"]
    assert answer_and_cache_hits(unrelated="FACTOR = 5") == ["2", "1"]
    assert answer_and_cache_hits(constants="FACTOR = 3") == ["3", "0"]
