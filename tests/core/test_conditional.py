import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from dote.core import conditional
from dote.core.conditional import content_of, replace_if
from dote.core.errors import DoteError
from dote.core.storage import Location
from stores import before_step


@pytest.mark.parametrize("old", [None, b"old"])
def test_one_of_two_writers_wins_wherever_the_first_is_paused(shared, old):
    winners = set()
    for step in itertools.count():
        file = shared / str(step) / "file"
        if old:
            file.write(old)
        with before_step(step, lambda: replace_if(file, old, b"second")) as second:  # noqa: B023
            try:
                first = replace_if(file, old, b"first")
            except DoteError:  # paused just after its conditional write, it cannot know that this stands
                first = True
        if not second:
            break
        assert first != second[0]
        assert content_of(file) == (b"first" if first else b"second")
        winners.add(content_of(file))
    assert winners == {b"first", b"second"}


def test_a_killed_writers_claim_is_removed(shared):
    claim = shared / ".file.0123.claim"
    claim.write(b"never committed")
    assert replace_if(shared / "file", None, b"new")
    assert (content_of(shared / "file"), claim.exists()) == (b"new", False)


def test_writers_at_once_lose_no_change(shared, monkeypatch):
    monkeypatch.setattr(conditional, "PATIENCE_S", 600)
    file = shared / "file"
    file.write(b"")

    def add(letter):
        while not replace_if(file, old := content_of(file), old + letter.encode()):
            pass

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(add, "abcdefghi"))
    assert sorted(content_of(file).decode()) == list("abcdefghi")


@pytest.mark.cluster
def test_the_conditional_write_goes_where_the_uri_says_with_its_credentials(s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://{s3.address}/elsewhere")
    file = Location.of(s3.uri.replace("s3://", "s3://mine:secret@") + "&region=eu-north-1") / "file"
    requests = []
    s3.on_request = lambda request: requests.append(dict(request))
    assert replace_if(file, None, b"old")
    assert replace_if(file, b"old", b"new")
    conditions = [name for request in requests for name in request if name.startswith("HTTP_IF_")]
    assert conditions == ["HTTP_IF_NONE_MATCH", "HTTP_IF_MATCH"]
    for request in requests:
        assert request["PATH_INFO"].startswith("/" + s3.uri.split("/")[2])
        assert "Credential=mine/" in request["HTTP_AUTHORIZATION"]
        assert "/eu-north-1/s3/" in request["HTTP_AUTHORIZATION"]


@pytest.mark.cluster
def test_the_store_refuses_a_write_after_one_that_made_no_claim(s3):
    file = Location.of(s3.uri) / "file"
    file.write(b"old")
    s3.on_request = lambda request: file.write(b"other") if "HTTP_IF_MATCH" in request else None
    assert not replace_if(file, b"old", b"new")
    assert content_of(file) == b"other"


@pytest.mark.cluster
@pytest.mark.parametrize("lacking", ["botocore.exceptions", "conditions"])
def test_s3_works_without_a_conditional_write(s3, monkeypatch, lacking):
    monkeypatch.setitem(sys.modules, lacking, None)
    s3.on_request = lambda request: ("501 No", "NotImplemented") if "HTTP_IF_NONE_MATCH" in request else None
    file = Location.of(s3.uri) / "file"
    assert replace_if(file, None, b"first")
    assert not replace_if(file, None, b"second")
    assert content_of(file) == b"first"


@pytest.mark.cluster
def test_a_conditional_write_whose_claim_was_removed_meanwhile_is_an_error(s3):
    def take_over(request):
        if "HTTP_IF_NONE_MATCH" in request:
            folder.remove()

    folder = Location.of(s3.uri) / "folder"
    s3.on_request = take_over
    with pytest.raises(DoteError, match="another writer took over"):
        replace_if(folder / "file", None, b"new")
