"""A short run of the fuzzer. `make fuzz` makes a long one."""

from fuzzing import cases, planted
from fuzzing.campaign import campaign


def test_mutated_files_are_read_or_refused():
    report = campaign(seed=0, numbers=range(400))
    assert not report.faults, report
    assert min(report.outcomes["read"], report.outcomes["refused"]) > 50


def test_a_case_can_be_repeated():
    assert [cases.case(3, number).export.files for number in range(30)] == [
        cases.case(3, number).export.files for number in range(30)
    ]


def test_each_kind_of_fault_is_reported():
    report = campaign(seed=0, numbers=range(len(planted.READERS)), cases="fuzzing.planted")
    assert report.outcomes == {
        "refused": 1,
        "KeyError in planted.py, crash": 2,
        "ended by signal 9": 1,
        "TooSlow in planted.py, loop": 1,
        "MemoryError in planted.py, swell": 1,
        "RuntimeWarning in planted.py, warn": 1,
        "read": 1,
    }
    assert [number for number, _ in report.faults.values()] == [1, 3, 4, 5, 6]
    assert "--seed 0 --case 3 " in str(report)
