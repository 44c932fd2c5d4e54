"""The smallest input for each kind of fault that the fuzzer or the round trip has found."""

import io

import numpy as np
import pytest

from dote.core.errors import InputError


@pytest.mark.parametrize("order", "<>")
def test_numpy_text_with_a_code_beyond_unicode(swiss, saved, trace_at, order):
    def archive(first_letter):
        unit = np.array([first_letter, *map(ord, "bps")], f"{order}u4").view(f"{order}U4")
        np.savez(buffer := io.BytesIO(), demands=np.ones((1, 3, 3)), unit=unit, nodes=swiss.nodes)
        return saved(buffer.getvalue())

    assert trace_at(archive(ord("k")), swiss)["2000-01-01T00:00:00"]["Bern>Zürich"] == 1000
    for code in 0x110000, 0xD800:
        with pytest.raises(InputError, match=r"unit\.npy: is a damaged NumPy file"):
            trace_at(archive(code), swiss)
