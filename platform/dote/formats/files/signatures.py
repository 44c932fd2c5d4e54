"""Builders of the tests by which a built-in format recognises its files."""

from __future__ import annotations

import re
from collections.abc import Callable

from dote.formats.files.input_file import InputFile

COMMENTS = r"(?:#[^\n]*\n\s*)*+"
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|body|title|script|meta|h1)[\s>]", re.IGNORECASE)


def starts_with(pattern: str) -> Callable[[InputFile], bool]:
    """Test whether a file's text starts with the regular expression, in any letter case."""
    compiled = re.compile(pattern, re.IGNORECASE)
    return lambda file: compiled.match(file.head) is not None


def has_xml_root(name: str) -> Callable[[InputFile], bool]:
    """Test whether a file is XML whose root element has this lower-case name."""
    tag = re.compile(rb"<%b[\s>]" % name.encode(), re.IGNORECASE)

    def recognise(file: InputFile) -> bool:
        if not file.head.startswith("<"):
            return False
        head = _without_comments(file.head)
        root = re.search(r"<(?:\w+:)?(\w+)[\s>/]", head)
        if root and root[1].lower() == name:
            return True
        # A long comment may hide the root from the head, and a DOCTYPE may hold other tags.
        is_hidden = not root or "<!ENTITY" in head[: root.start()]
        return is_hidden and not is_web_page(file) and tag.search(file.data, 0, 2**20) is not None

    return recognise


def is_web_page(file: InputFile) -> bool:
    return file.head.startswith("<") and _WEB_PAGE.search(_without_comments(file.head)) is not None


def _without_comments(markup: str) -> str:
    return re.sub(r"<!--.*?(?:-->|\Z)", "", markup, flags=re.DOTALL)
