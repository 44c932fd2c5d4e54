"""XML and JSON, parsed within the limits."""

from __future__ import annotations

import json
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from dote.formats.files import limits
from dote.formats.files.sources import Source
from dote.formats.files.text import shown, text_of
from dote.formats.settings import ReadSettings


def parse_xml(source: Source, options: ReadSettings) -> Element:
    """The root element, with namespaces taken off the tags."""
    import defusedxml.ElementTree

    text = text_of(source, options).lstrip()
    # Only a DOCTYPE can declare entities, and the standard parser is several times faster.
    parse = defusedxml.ElementTree.fromstring if "<!DOCTYPE" in text else ElementTree.fromstring
    try:
        root: Element = parse(text)
    except defusedxml.DefusedXmlException:
        raise source.error(None, "declares XML entities, which are never expanded. Write their text in place") from None
    except ElementTree.ParseError as error:
        raise source.error(None, f"is not well-formed XML ({error})") from None
    limits.check_nesting(source.name, root, iter)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def parse_json(source: Source, options: ReadSettings) -> Any:
    """Parse JSON, keeping numbers as text. JSON Lines gives a list."""

    def without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(members)) < len(members):
            keys = sorted(key for key, _ in members)
            repeated = next(key for key, following in pairwise(keys) if key == following)
            raise source.error(None, f"an object has the key {shown(repeated)} twice")
        return found

    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=without_repeats)
    text, position, values = text_of(source, options).rstrip(), 0, []
    try:
        while position < len(text):
            while text[position].isspace():
                position += 1
            value, position = decoder.raw_decode(text, position)
            values.append(value)
        content = values[0] if len(values) == 1 else values
        limits.check_nesting(source.name, content, _containers_in)
        if "\\u" in text:
            json.dumps(content, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise source.error(place, f"is not valid JSON ({_fault(error)})") from None
    except RecursionError:
        raise limits.too_deep(source.name) from None
    except UnicodeEncodeError:
        raise source.error(None, "has a \\u escape that is half of a character") from None
    return content


def _fault(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos : error.pos + 3]
    if not after or error.msg.startswith("Unterminated"):
        return "it is cut short"
    if after.startswith(("//", "/*", "#", "```")):
        return "take out the Markdown fence" if after == "```" else "it allows no comments"
    return "a comma comes before the closing bracket" if before.endswith(",") and after[0] in "]}" else error.msg


def _containers_in(value: Any) -> list[Any]:
    members = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return [member for member in members if isinstance(member, dict | list)]
