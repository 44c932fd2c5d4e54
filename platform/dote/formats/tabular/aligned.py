"""Tables that are laid out for the eye, with spaces or drawn lines, rewritten line for line as separated text."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dote.formats.files.sources import report_progress
from dote.formats.tabular import line_kinds as kinds
from dote.formats.tabular.csv_rows import MOST_LINES_ABOVE_HEADER
from dote.formats.tabular.table import Layout
from dote.formats.tabular.units import unit_bps

_STROKES = r"\-=\u2500-\u257f"
_RULE = re.compile(
    rf"(?m)^(?:(?=.*[{_STROKES}]{{3}})[{_STROKES}+|:,; \t]+|[ ]*\|(?=.*:)(?:[ ]?:?-+:?[ ]?\|)+[ ]*)$"  # or Markdown's
)
_TOP_WITH_NAMES = re.compile(r"(?m)^ *[┌┏╭].*\w.*$")
_BARS = str.maketrans(dict.fromkeys("│┃║┆", "|"))
_BOXED = re.compile(r"(?m)^ *(?:\d+\. )?\|(.*)\|(?: -- [^|\n]*| *)$")  # ClickHouse numbers rows, and spells numbers out
_ROW_REMARK = re.compile(r" -- [0-9.]+ [a-z]+$")
_LONE_ARROW = re.compile(r"->(?:(?<= ->)(?=  )|(?<=  ->)(?= ))")  # nfdump draws one between two columns
_PHRASE = re.compile(r"\S+(?: \S+)*")
_NAME = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_VALUE = re.compile(
    r'"[^"]*"(?!\S)'
    r"|\d[\d/.-]{5,9} \d\d?:\d\d\S*(?: (?:[AP]M|UTC|GMT|[-+]\d{4})(?!\S))*"
    r"|\d[\d.,]* (?:[kKMGT]|[kKMGT]?i?(?:bps|[bB](?:it|yte)?s?/s)|[kKMGT]i?B|ms|us|km)(?!\S)"
    r"|\S+"
)
_ARROWS = "->", "<->", "→"
_SAMPLE_ROWS = 30


class _Piece(NamedTuple):
    text: str
    start: int
    stop: int


def is_drawn(head: Sequence[bytes]) -> bool:
    text = b"".join(line[:2000] for line in head).decode(errors="ignore")
    return any(mark in text for mark in ("---", "===", "-:", ":-", "─", "━", "═", "│")) and bool(
        _RULE.search(text) or "│" in text
    )


def without_drawing(data: bytes) -> bytes:
    """Empty the lines that are only drawn, and leave a plain bar between cells."""
    text = _TOP_WITH_NAMES.sub(lambda top: re.sub("[─━]", " ", re.sub("[┌┏╭┬┳┐┓╮]", "|", top[0])), data.decode())
    return _BOXED.sub(r"\1", _RULE.sub("", text).translate(_BARS)).encode()


def aligned_as_tabs(text: str, layout: Layout) -> str:
    """Put tabs between the cells. A line that does not go under the header keeps its own number of cells."""
    text = _LONE_ARROW.sub("  ", text.replace("\xa0", " ").expandtabs())
    lines = [_ROW_REMARK.sub("", line.rstrip()) for line in text.split("\n")]
    header: list[_Piece] = []
    written, header_line, since_gap, has_headers = [], "", 0, False
    for index, line in enumerate(lines):
        if index % 2**14 == 2**14 - 1:
            report_progress(0.9 * index / len(lines))
        is_text = not line or line.lstrip().startswith("#") or kinds.SUMMARY.fullmatch(line)
        above = header or (_pieces(_PHRASE, lines[index - 1]) if index and _has_only_units(line) else [])
        cells = _cells(line, above) if above and not is_text else None
        may_be_header = since_gap < 3 or not cells if has_headers else since_gap < 3 or index <= MOST_LINES_ABOVE_HEADER
        if line and line == header_line:
            cells = [piece.text for piece in header]
        elif line and may_be_header and (found := _header(lines, index, layout, is_first=not has_headers)):
            header, header_line, has_headers = found, line, True
            cells = [piece.text for piece in header]
        elif cells is None or (kinds.REMARK.fullmatch(line.strip()) and len(cells) != len(header)):
            cells = [line.strip()] if is_text else [piece.text for piece in _pieces(_PHRASE, line)]
            if (
                len(cells) == 1
                and since_gap
                and not is_text
                and ":" not in line
                and 0 < len(header) < len(line.split())
            ):
                cells = line.split()  # it may be a row, which must not pass for a footnote
        since_gap = 0 if len(cells) < 2 else since_gap + 1
        written.append("\t".join(cells))
    return "\n".join(written)


def _pieces(pattern: re.Pattern[str], line: str) -> list[_Piece]:
    return [_Piece(found[0], *found.span()) for found in pattern.finditer(line) if found[0] not in _ARROWS]


def _has_only_units(line: str) -> bool:
    """Whether this is a row of units, whose first cells are empty."""
    return line.startswith(" ") and all(unit_bps(word.strip("()[]")) for word in line.split())


def _header(lines: list[str], index: int, layout: Layout, is_first: bool) -> list[_Piece]:
    """Return the line's columns, if they fit the layout and the lines below them. Prose may have the right words."""
    line = re.sub(r"^( *)#(?= )", r"\1 ", lines[index])
    if kinds.has_values(line.split()[1:]) and not (line.startswith(" ") and layout.is_node):
        return []
    rows: list[str] = []
    for row in lines[index + 1 : index + 1 + _SAMPLE_ROWS]:
        if kinds.SUMMARY.fullmatch(row) or (rows and len(row.split()) < 2):
            break
        rows += [row] if row and not row.lstrip().startswith("#") else []
    best: list[_Piece] = []
    most = len(rows) // 2
    for header in _readings(line, rows) if rows else ():
        names = [piece.text for piece in header]
        if len(names) < 2 or not layout.fits(names) or not (first := _cells(rows[0], header)):
            continue
        is_prose = "  " not in line.strip() and len(names) > kinds.known_names(names) and not kinds.has_values(first)
        if is_prose or not layout.suits_row(names, first) or (not is_first and layout.fits(first)):
            continue
        if (count := sum(_cells(row, header) is not None for row in rows)) > most - (not best):
            best, most = header, count
    return best


def _readings(line: str, rows: list[str]) -> Iterator[list[_Piece]]:
    """Yield the ways to split a header: at wide gaps, where the values below it part, and at every space."""
    phrases, names = _pieces(_PHRASE, line), _pieces(_NAME, line)
    values = [_pieces(_VALUE, row) for row in rows]
    usual = Counter(map(len, values)).most_common(1)[0][0]
    for header in phrases, _grouped(line, names, values), names:
        is_wider = usual > len(header) and len(_pieces(_PHRASE, rows[0])) != len(header)
        if header and values[0] and header[0].start > values[0][0].stop and is_wider:
            yield [_Piece("", 0, values[0][0].stop), *header]  # over the labels of rows, as in a matrix
        yield header


def _grouped(line: str, names: list[_Piece], rows: list[list[_Piece]]) -> list[_Piece]:
    """Join words that are one space apart, unless each has values of its own, as in "Src IP Addr  Bytes Flows"."""
    groups = names[:1]
    for name in names[1:]:
        last = groups[-1]
        if name.start == last.stop + 1 and not any(_have_own_values(last, name, row) for row in rows):
            groups[-1] = _Piece(line[last.start : name.stop], last.start, name.stop)
        else:
            groups.append(name)
    return groups


def _have_own_values(one: _Piece, other: _Piece, row: list[_Piece]) -> bool:
    left, right = (set(_overlapping(name, row)) for name in (one, other))
    return bool(left and right) and left.isdisjoint(right)


def _overlapping(piece: _Piece, others: list[_Piece]) -> range:
    """The indices of the pieces of another line that stand above or below this one."""
    first = bisect_right(others, piece.start, key=lambda other: other.stop)
    return range(first, bisect_left(others, piece.stop, key=lambda other: other.start))


def _cells(line: str, header: list[_Piece]) -> list[str] | None:
    """Split a row at its wide gaps, or else by where its values stand, or else at its spaces. None if no way fits."""
    phrases = _pieces(_PHRASE, line)
    if len(phrases) == len(header):
        return [phrase.text for phrase in phrases]
    values = _pieces(_VALUE, line)
    under = [_overlapping(phrase, header) for phrase in phrases]
    is_row = len(phrases) > 1 or _has_only_units(line)
    if is_row and all(len(columns) == 1 for columns in under) and len({i for [i] in under}) == len(phrases):
        by_column = {i: phrase.text for [i], phrase in zip(under, phrases, strict=True)}
        return [by_column.get(i, "") for i in range(len(header))]
    if len(values) == len(header):
        return [value.text for value in values]
    words = line.split()  # a node may be named like a prefix, as in "1 M 10G"
    return words if len(words) == len(header) and len(values) < len(words) and len(phrases) == 1 else None
