"""Joining the pages of one answer, which were saved as files with numbered names."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterable, Iterator

from dote.formats.files.answers import has_next_page
from dote.formats.files.sources import Source

_SPEAKS_OF_PAGES = re.compile(
    rb'"(?:@odata\.)?(?:next|has_?more|has_?next|more|total_?pages|count|total)\w*"\s*:', re.I
)
_END_BYTES = 2000  # an answer speaks of its pages before its rows or after them


def with_pages_joined(sources: Iterable[Source]) -> Iterator[Source]:
    """Yield the sources, with each run of pages as one source of JSON Lines.

    Files are pages of one answer if their names differ only in numbers, and all but one say that more follow.
    """
    alike: dict[str, list[Source]] = {}
    for source in sources:
        head = source.data[:_END_BYTES].removeprefix(codecs.BOM_UTF8).lstrip()
        if head.startswith(b"{") and _SPEAKS_OF_PAGES.search(head + source.data[-_END_BYTES:]):
            folder, slash, name = source.name.rpartition("/")
            alike.setdefault(folder + slash + re.sub("[0-9]+", "*", name), []).append(source)
        else:
            yield source
    for pattern, pages in alike.items():
        if len(pages) > 1 and sum(not _has_next(page) for page in pages) <= 1:
            yield Source(pattern, b"\n".join(page.data.removeprefix(codecs.BOM_UTF8) for page in pages))
        else:
            yield from pages


def _has_next(page: Source) -> bool:
    try:
        return has_next_page(json.loads(page.data))
    except (ValueError, RecursionError):
        return False
