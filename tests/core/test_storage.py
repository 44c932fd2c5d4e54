import json

import pytest

from dote.core.errors import InputError
from dote.core.manifest import Record, StoredFile, read_manifest, write_manifest
from dote.core.storage import Location


class Note(Record, frozen=True):
    file: StoredFile


def test_a_uri_keeps_its_options_when_joined():
    assert str(Location.of("s3://bucket/top?region=x") / "a b" / "c") == "s3://bucket/top/a%20b/c?region=x"


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    file = Location.of(tmp_path) / "file"
    file.write(b"old")
    with pytest.raises(TypeError):
        file.write(object())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_file_in_the_way_of_a_folder_is_named(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken: is a file"):
        Location.of(tmp_path / "taken" / "inside").require_folder()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version: is 2.*Upgrade"),
        ({"format": "dote-other"}, "not the manifest of a dote note"),
        ({"file": {"name": "../outside", "sha256": ""}}, "file.name"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused(tmp_path, change, message):
    folder = Location.of(tmp_path)
    write_manifest(folder / "note.json", Note(file=StoredFile.put(folder, "text", ".txt", b"x")), "note", 1)
    assert read_manifest(folder / "note.json", Note, "note", 1).file.get(folder).to_pybytes() == b"x"
    path = tmp_path / "note.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        read_manifest(folder / "note.json", Note, "note", 1)
