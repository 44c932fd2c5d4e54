"""The comments that parsers drop, which may state a unit."""

from __future__ import annotations

import re

from dote.formats.files.sources import Source
from dote.formats.files.text import rough_text_of


def hash_comments(source: Source) -> str:
    """Return what follows # on each line that has one."""
    return "\n".join(re.findall(r"#[^\r\n]*", rough_text_of(source)))


def xml_comments(source: Source) -> str:
    """Return the comments, one a line."""
    if b"!" not in source.data:
        return ""
    return "\n".join(part.partition("-->")[0].strip() for part in rough_text_of(source).split("<!--")[1:])
