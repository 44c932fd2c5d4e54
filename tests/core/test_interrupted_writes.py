import itertools
import signal
import subprocess
import sys

import pytest

from dote.core.storage import Location
from processes import running

WRITER = """
import signal, sys
from dote.core.storage import Location
for number in signal.SIGINT, signal.SIGTERM:
    signal.signal(number, signal.default_int_handler)
Location.of(sys.argv[1]).write(b"n" * int(sys.argv[2]))
"""


@pytest.mark.cluster
@pytest.mark.parametrize("size", [100, 12 * 2**20], ids=["small", "multipart"])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_at_any_request_of_an_upload_leaves_the_old_content_or_the_new(s3, number, size):
    for fatal in itertools.count():
        file, requests = Location.of(s3.uri) / str(fatal), itertools.count()
        file.write(b"old")
        with running([sys.executable, "-c", WRITER, file, size], stderr=subprocess.DEVNULL) as job:
            s3.on_request = lambda _: job.send_signal(number) if next(requests) == fatal else None  # noqa: B023
            job.wait()
        s3.on_request = lambda _: None
        content = file.read().to_pybytes()
        assert (len(content), content[-1:]) in [(3, b"d"), (size, b"n")]
        if job.returncode == 0:
            break
    assert fatal > 0
    assert len(content) == size


@pytest.mark.cluster
def test_an_upload_that_fails_keeps_the_old_content(s3):
    file = Location.of(s3.uri) / "file"
    file.write(b"old")
    with pytest.raises(TypeError):
        file.write(object())
    s3.on_request = lambda request: (
        ("403 Forbidden", "AccessDenied") if "partNumber=2" in request["QUERY_STRING"] else None
    )
    with pytest.raises(OSError, match="ACCESS_DENIED"):
        file.write(bytes(12 * 2**20))
    assert file.read().to_pybytes() == b"old"


@pytest.mark.cluster
def test_a_folders_record_is_removed_before_its_parts(s3):
    folder, deleted = Location.of(s3.uri) / "sweep", []
    for file in folder / "trials.json", folder / "trial-0" / "state":
        file.write(b"x")
    s3.on_request = lambda request: deleted.append(request["REQUEST_METHOD"] + request["PATH_INFO"])
    folder.remove()
    first = next(request for request in deleted if request.startswith(("DELETE", "POST")))
    assert first.endswith("/sweep/trials.json")
    assert not folder.exists()


@pytest.mark.cluster
def test_a_file_that_grows_during_a_read_is_not_cut_to_its_old_size(s3):
    file, replacements = Location.of(s3.uri) / "file", [b"the new content"]
    file.write(b"old")

    def replace_once(request):
        if request["REQUEST_METHOD"] == "GET" and replacements:
            file.write(replacements.pop())

    s3.on_request = replace_once
    assert file.read().to_pybytes() == b"the new content"
