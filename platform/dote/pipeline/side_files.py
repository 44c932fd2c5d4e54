"""Checking `columns.*` and `where.*` against a command's side files, before the work that reads them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from dote.formats.settings import TableSettings
from dote.formats.tabular.key_use import keys_checked, naming_keys, recording_use, used


def side_files(settings: object) -> list[str]:
    """List the side files that a command's settings name."""
    sections = ("tunnels", "path"), ("pinned", "path"), ("failures", "groups")
    return [path for section, key in sections if (path := getattr(getattr(settings, section, None), key, None))]


@contextmanager
def counting_side_files(options: TableSettings, paths: list[str]) -> Iterator[None]:
    """Let a key that one of these files matches pass the checks in the block, whichever step will read the file."""
    with recording_use():
        if paths:
            used("node_map")  # every side file names nodes
        if naming_keys(options):
            from dote.formats.read import try_keys

            for path in paths:
                try_keys(path, options)
        yield


def check_keys(settings: TableSettings, previous: object = None) -> None:
    """Refuse a key that matches no column of the side files, or of the file `previous`."""
    paths = side_files(settings) + ([previous] if isinstance(previous, str) else [])
    with counting_side_files(settings, paths), keys_checked(settings):
        pass
