"""What a server's JSON answer says about itself: that it failed, that it is partial, or that it is one page of more."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dote.core.errors import first_few
from dote.formats.files.sources import NoData, Unrecognised
from dote.formats.reading import note

log = logging.getLogger(__name__)

# Keys are compared in lower case, without punctuation.
_ABOUT = {"meta", "metadata", "responsemetadata", "info", "page", "pageinfo", "paging", "pagination", "links", "shards"}
_NEXT = {
    *["next", "nextpage", "nexturl", "nextlink", "odatanextlink", "nextcursor", "nexttoken", "nextpagetoken"],
    *["nextoffset", "nexturi", "hasmore", "hasnext", "hasnextpage", "more", "moreresults"],
}
_PREVIOUS = {"previous", "prev", "previouspage", "prevpage", "hasprevious", "haspreviouspage", "offset"}
_ROW_COUNTS = {
    *["count", "total", "totalcount", "totalrows", "totalrecords", "totalresults", "totalitems", "totalelements"],
    *["totalentries", "totalsize", "odatacount", "rows", "rowcount", "rowsbeforelimitatleast"],
}
_PAGE_COUNTS = {"pages", "totalpages", "pagecount", "numpages", "lastpage"}
_PARTIAL = {
    *["partial", "ispartial", "partialresponse", "partialresults", "timedout", "terminatedearly", "truncated"],
    *["istruncated", "incomplete", "incompleteresults", "sumotherdoccount"],
}
_ERRORS = {"error", "errors", "exception", "errormessage"}
_WARNINGS = {"warning", "warnings", "notices", "infos"}
_REASONS = "message", "reason", "text", "detail", "msg", "description"
_LIKELY_TRAFFIC = 10**6  # a bare "total" so large is a sum of the rows, not their number

Wrapper = Mapping[str, Any]


def check_answer(file: str, pages: Sequence[Wrapper], path: Sequence[str] = (), rows: int | None = None) -> None:
    """Refuse a failed answer, and warn of one that is incomplete.

    Args:
        file: The name for messages.
        pages: The object around the rows, or one for each page of an answer.
        path: The keys that lead from there to the rows.
        rows: How many rows all pages hold, to compare with a stated count.
    """
    stated = [list(_statements(page, path)) for page in pages]
    said: dict[str, None] = {}
    # InfluxDB marks each chunk but the last as partial.
    before = [statement for page in stated[:-1] for statement in page if statement[1] != "partial"]
    for name, key, value in [*before, *(stated[-1] if stated else [])]:
        if key == "exception" or _is_failure(key, value):
            refuse_failure(file, pages)
        if key in _ERRORS | _WARNINGS and (reason := _reason(value)):
            said[f"the server {'reports an error' if key in _ERRORS else 'warns'}: {reason}"] = None
        elif (key in _PARTIAL or name.endswith("_shards.failed")) and _is_set(value):
            said[f"the server marks its answer as partial ({name})"] = None
    if sign := _missing_pages(stated, rows):
        said[f"{sign}. Fetch every page into one folder or file, or raise the query's limit"] = None
    for text in list(said)[:5]:
        log.warning("%s: may be incomplete: %s", file, text)
        note(file, f"may be incomplete: {text}")


def refuse_failure(file: str, content: Any) -> None:
    """Refuse with the server's own reason, if the content holds an error."""
    for wrapper in _objects(content, 4):
        values = {_key(name): value for name, value in wrapper.items()}
        reasons = [reason for key, value in values.items() if key in _ERRORS and (reason := _reason(value))]
        if reasons or any(_is_failure(key, value) for key, value in values.items()):
            reason = first_few(reasons) or _reason(wrapper) or "it gives no reason"
            kind = f" ({_reason(values['errortype'])})" if values.get("errortype") else ""
            raise NoData.at(file, None, f"is a server's error{kind}, not the data: {reason}")


def refuse_message(file: str, content: Any) -> None:
    """Refuse an object that holds little but a message, as a failed login gives."""
    is_small = isinstance(content, dict) and len(content) <= 5
    if is_small and (reason := _reason([content.get("detail"), content.get("message")])):
        raise Unrecognised.at(file, None, f"holds a server's message, not the data: {reason}")


def is_page(wrapper: Wrapper, path: Sequence[str] = ()) -> bool:
    return any(key in _NEXT | _PAGE_COUNTS | {"rows", "statementid"} for _, key, _ in _statements(wrapper, path))


def has_next_page(wrapper: Wrapper) -> bool:
    return any(
        _key(name) in _NEXT and _is_set(value) for each in _objects(wrapper, 4, 0) for name, value in each.items()
    )


def _statements(wrapper: Wrapper, path: Sequence[str], prefix: str = "") -> Iterator[tuple[str, str, Any]]:
    """Yield the dotted name, key and value of what stands beside the way to the rows."""
    for name, value in wrapper.items():
        key, is_on_path = _key(name), bool(path) and name == path[0]
        if isinstance(value, dict) and (len(path) > 1 if is_on_path else key in _ABOUT):
            yield from _statements(value, path[1:] if is_on_path else (), f"{prefix}{name}.")
        elif not is_on_path:
            yield prefix + name, key, value.get("value") if key == "total" and isinstance(value, dict) else value


def _missing_pages(pages: list[list[tuple[str, str, Any]]], rows: int | None) -> str | None:
    part = "is one page of a longer answer" if len(pages) == 1 else "lacks some pages of its answer"
    onward = [[(name, value) for name, key, value in page if key in _NEXT and _is_set(value)] for page in pages]
    for name, key, value in (statement for page in pages for statement in page):
        count = int(value) if re.fullmatch("[0-9]{1,15}", str(value) if isinstance(value, str | int) else "") else 0
        is_of_rows = key in _ROW_COUNTS and "shards" not in name and not (key == "total" and count >= _LIKELY_TRAFFIC)
        if is_of_rows and rows is not None and count > rows:
            return f"it {part}: {name!r} is {count}, and it holds {rows} rows"
        if key in _PAGE_COUNTS and count > len(pages):
            return f"it {part}: {name!r} is {count}"
    if pages and all(onward):
        return f"it {part}: {onward[-1][0][0]!r} says that there is a next page"
    earlier = [[name for name, key, value in page if key in _PREVIOUS and _is_set(value)] for page in pages]
    if pages and all(earlier):
        return f"it {part}: {earlier[0][0]!r} says that there is an earlier page"
    addresses = [value for page in onward for _, value in page[:1] if isinstance(value, str) and "=" in value]
    return "it holds one page twice" if len(set(addresses)) < len(addresses) else None


def _objects(value: Any, depth: int, ends: int = 1) -> Iterator[Wrapper]:
    """Yield the outer objects. Of a list only the ends count, since an error is alone or comes last."""
    if isinstance(value, dict):
        yield value
    members = value.values() if isinstance(value, dict) else []
    if isinstance(value, list | tuple) and ends:
        members = value if len(value) <= 100 else [value[0], value[-1]]
    for member in members if depth else ():
        yield from _objects(member, depth - 1, ends)


def _key(name: str) -> str:
    return re.sub("[^a-z]", "", str(name).lower())


def _is_set(value: Any) -> bool:
    return bool(value) and str(value).lower() not in ("0", "false", "null", "none")


def _is_failure(key: str, value: Any) -> bool:
    return key == "status" and isinstance(value, str) and value.lower() in ("error", "fail", "failed")


def _reason(value: Any) -> str:
    """Return the words of an error or a warning, safe to print. A count of errors has none."""
    if isinstance(value, list):
        return first_few([reason for item in value if (reason := _reason(item))], 3)
    if isinstance(value, Mapping):
        return next((reason for key in _REASONS if (reason := _reason(value.get(key)))), "")
    if not isinstance(value, str) or not _is_set(value) or value.isdigit():
        return ""
    return "".join(letter if letter.isprintable() else " " for letter in value[:500]).strip()
