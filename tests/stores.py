"""Storage that several hosts share: a folder, or moto's S3 server on loopback."""

import itertools
import logging
import sys
import threading
import uuid
from contextlib import contextmanager

import pytest

from dote.core.storage import Location

S3_KINDS = [pytest.param(kind, marks=pytest.mark.cluster) for kind in ("s3", "s3 without boto3")]


class S3:
    """`on_request` sees each request's WSGI environment first, and may answer it with a status and an error code."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.moto = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self.answer, threaded=True)
        self.address = f"127.0.0.1:{self.server.server_port}"
        self.uri = f"s3://{uuid.uuid4().hex}/dote?scheme=http&endpoint_override={self.address}"
        self.on_request = lambda request: None

    def answer(self, request, start):
        if refusal := self.on_request(request):
            start(refusal[0], [("Content-Type", "application/xml")])
            return [f"<Error><Code>{refusal[1]}</Code></Error>".encode()]
        return self.moto(request, start)


@pytest.fixture
def s3(monkeypatch):
    import boto3

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
        monkeypatch.setenv(name, "testing")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    s3 = S3()
    threading.Thread(target=s3.server.serve_forever, args=[0.05], daemon=True).start()
    boto3.client("s3", endpoint_url=f"http://{s3.address}").create_bucket(Bucket=s3.uri.split("/")[2])
    yield s3
    s3.server.shutdown()


@pytest.fixture(params=["folder", *S3_KINDS])
def shared(request, tmp_path, monkeypatch):
    """An empty location of each kind."""
    if request.param == "folder":
        return Location.of(tmp_path / "shared")
    uri = request.getfixturevalue("s3").uri
    if request.param == "s3 without boto3":
        monkeypatch.setitem(sys.modules, "boto3", None)
    if conditional := sys.modules.get("dote.core.conditional"):
        monkeypatch.setattr(conditional, "PATIENCE_S", 0.05)
        monkeypatch.setattr(conditional, "SETTLE_S", 0)
    return Location.of(uri)


@contextmanager
def before_step(number, action, steps=("write", "resolve")):
    """Call `action` just before this use of the storage, counted from 0. Yields a list that then holds its result."""
    counter, results = itertools.count(), []

    def counted(real):
        def step(*arguments):
            if next(counter) == number:
                results.append(action())
            return real(*arguments)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for name in steps:
            patch.setattr(Location, name, counted(getattr(Location, name)))
        yield results
