"""What a server's answer says about itself: errors, warnings and pages."""

import json

import pytest

from dote.core.errors import InputError
from dote.formats.read import read_topology
from dote.formats.reading import recording
from dote.formats.settings import ReadSettings

LINKS = [{"source": a, "target": b, "capacity": 5} for a, b in ("AB", "BA", "BC", "CB", "AC", "CA")]
ROW = {"time": "2024-03-01T10:00:00", "src": "A", "dst": "B", "bps": 1}


def page(number):
    """One of three pages, as Django's REST framework and so NetBox give them."""
    address = "https://inventory.example/links/?offset={}".format
    return {
        "count": 6,
        "next": address(2 * number + 2) if number < 2 else None,
        "previous": address(2 * number - 2) if number else None,
        "results": LINKS[2 * number : 2 * number + 2],
    }


@pytest.mark.parametrize(
    "content",
    [
        page(0),
        page(2),
        {"next": "https://inventory.example/?page=2", "results": LINKS},
        {"data": LINKS, "links": {"next": "/links?page=2"}},
        {"items": LINKS, "pagination": {"page": 1, "total_pages": 2}},
        {"value": LINKS, "@odata.nextLink": "/links?skip=6"},
        {"data": {"links": {"nodes": LINKS, "pageInfo": {"hasNextPage": True}}}},
        {"data": LINKS, "rows": 6, "rows_before_limit_at_least": 7},
    ],
    ids=range(8),
)
def test_one_page_of_more_draws_a_warning_and_a_note(content, links_in, caplog):
    with recording() as record:
        links_in(json.dumps(content))
    assert "is one page of a longer answer" in caplog.text
    assert "one page" in str(record.summary()[0].notes)


def test_a_whole_answer_draws_none(links_in, caplog):
    assert len(links_in(json.dumps({"count": 6, "next": None, "previous": None, "results": LINKS}))) == 6
    assert not caplog.text


@pytest.mark.parametrize("in_one_file", [True, False])
@pytest.mark.parametrize(("numbers", "is_whole"), [([0, 1, 2], True), ([0, 1], False), ([0, 2], False)])
def test_pages_are_joined(numbers, is_whole, in_one_file, saved, tmp_path, caplog):
    texts = [json.dumps(page(number), indent=1) for number in numbers]
    for i, text in enumerate(["".join(texts)] if in_one_file else texts):
        saved(text, f"pages/links-{i}.json")
    assert len(read_topology(str(tmp_path / "pages"), ReadSettings()).capacities()) == 2 * len(numbers)
    assert ("lacks some pages" not in caplog.text) == is_whole


@pytest.mark.parametrize(
    "content",
    [
        {"status": "error", "errorType": "execution", "error": "no luck"},
        {"meta": [], "data": [ROW], "rows": 1, "exception": "Code: 241. no luck"},
        json.dumps(ROW) + '\n{"exception": "no luck"}',
        {"results": [{"statement_id": 0, "error": "no luck"}]},
        {"results": {"A": {"error": "no luck", "status": 400, "frames": []}}},
        {"error": {"code": 400, "message": "no luck"}},
        {"errors": [{"message": "no luck"}], "data": None},
        {"detail": "no luck"},
        {"code": "invalid", "message": "no luck"},
    ],
    ids=range(9),
)
def test_an_error_is_refused_in_the_server_s_words(content, json_trace):
    with pytest.raises(InputError, match=r"a server's .*not the data: .*no luck"):
        json_trace(content)


def test_an_error_among_good_files_is_not_passed_over(saved, trace_at, abc, tmp_path):
    saved(json.dumps([ROW]), "days/monday.json")
    saved(json.dumps({"status": "error", "error": "no luck"}), "days/tuesday.json")
    with pytest.raises(InputError, match=r"tuesday.*no luck"):
        trace_at(tmp_path / "days", abc)


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ({"warnings": ["a shard\x1b[2J is slow"]}, "the server warns: a shard [2J is slow"),
        ({"errors": [{"message": "one store failed"}]}, "reports an error: one store failed"),
        ({"timed_out": True}, "partial (timed_out)"),
        ({"_shards": {"total": 5, "failed": 1}}, "partial (_shards.failed)"),
    ],
)
def test_a_warning_beside_the_rows_is_passed_on(more, warning, json_trace, caplog):
    assert json_trace({"data": [ROW]} | more)
    assert warning in caplog.text
