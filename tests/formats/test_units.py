import pytest

from dote.core.errors import InputError
from dote.formats.tabular.units import parse_duration, parse_rate

RATES = {
    "1e10": 1e10,
    "10G": 1e10,
    "10GbE": 1e10,
    "10 GBPS": 1e10,
    "2.5Gbps": 2.5e9,
    "9920 Mbit/s": 9.92e9,
    "MBITPERSEC": 1e6,
    "mbps": 1e6,
    "MB/s": 8e6,
    "MBps": 8e6,
    "KiB/s": 8192,
    "bit/s": 1,
    "100 bytes/5min": 8 / 3,
    "0": 0,
}


@pytest.mark.parametrize("text", RATES)
def test_rates(text):
    assert parse_rate(text) == pytest.approx(RATES[text], rel=1e-15)


@pytest.mark.parametrize("text", ["", "fast", "-1G", "nan", "inf", "1e999", "10GB", "bytes", "1,5G", "5min", "1G/0s"])
def test_what_is_no_rate(text):
    with pytest.raises(InputError, match="is not a rate"):
        parse_rate(text)


def test_durations():
    texts = ["300", "5min", "5 m", "1h", "1.5h", "30d", "2w"]
    assert [parse_duration(text) for text in texts] == [300, 300, 300, 3600, 5400, 2592000, 1209600]


@pytest.mark.parametrize("text", ["", "0", "-5", "0.5", "1.5", "5ms", "1month", "1e999"])
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="is not a duration"):
        parse_duration(text)
