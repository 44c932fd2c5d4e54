"""Changes to a file: to its bytes, or to its words, lines, cells, JSON values, XML elements, columns or members."""

import bz2
import copy
import gzip
import io
import json
import lzma
import re
import zipfile
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from writers.containers import tarred, zipped

_words = str.split
NUMBERS = _words("""
    0 -0 -1 1 2 0.5 1,5 1.234,5 1,234 1e308 1e999 1e-320 nan NaN inf -Inf +Inf 32768 65536 2147483648 4294967295
    9223372036854775807 -9223372036854775808 99999999999999999999 1705104000 1705104000000 45304.5 0x10 1_000 ² ٣ 1e
    . -
""")
UNITS = _words("""
    10G 1e308T 0G 4x100G 0x0G K M m mb/s MB bytes MB/0s MB/5min bytes/interval bps 5min 0s 1s 99999d % 50% ms km
""")
TIMES = _words("""
    0001-01-01 9999-12-31T23:59:59-23:59 1900-01-01T00:00:00Z 2199-12-31T00:00:00Z 2024-02-30 2024-10-27T02:30 24:00
    00:00-00:05 13/13/13 20240113-0005 2020.05.04-2020.05.11 CET UTC+99 Europe/Paris
""")
NAMES = _words("""
    time date source target pair demand capacity unit path split status error Total Summary sampling_rate id name
    nodes links data result values metric table _value Bern Zürich Bern>Bern Bern>Genève > A>B>C none null true
    192.0.2.1 0.0.0.0/0 ::/0 ::ffff:192.0.2.1 192.0.2.1/99
""")
MARKS = [*"\"',;|\t\n\r <>()[]{}#&\\/.:=*?%\0\x1c\x85\u2028\ufeffİß", "", "[]", "{}", "%s", "{0}", "&#0;", "\\ud800"]
WORDS = NUMBERS + UNITS + TIMES + NAMES + MARKS
JSON_VALUES = [None, True, 0, -1, 0.5, 1e308, 10**30, 10**400, float("nan"), "", "\ud800", [], {}, [[]], [None], [{}]]
ARROW_VALUES = [
    *(None, True, -1, 2**63 - 1, float("inf"), b"\xff", "", [], [1], ["Bern", None], {"a": 1}, [{"a": [1]}]),
    *(pa.scalar(2**62, kind) for kind in (pa.timestamp("s"), pa.timestamp("ns", "Mars/Base"), pa.duration("s"))),
    *(pa.scalar(2**31 - 1, pa.date32()), pa.scalar(1, pa.time32("s")), pa.scalar(2**64 - 1, pa.uint64())),
    *(pa.scalar(1, pa.decimal128(38, 30)), pa.scalar([("a", 1)], pa.map_(pa.string(), pa.int8()))),
]
_TOKEN = re.compile(r'"[^"\n]*"|[\w.:+-]+|[^\w\s]')
_COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MANY = 3000  # repeats: enough to show deep recursion or a slow regular expression


def mutated(data, rng):
    """Mostly a change that keeps the file's outer form valid, so that it reaches the code behind the parser."""
    if rng.random() < 0.85:
        with suppress(Exception):  # an earlier change has broken that form, or this one cannot be written
            return _in_form(data, rng)
    return _in_bytes(data, rng)


def packed(files, rng):
    """The files in one archive."""
    archive = rng.choice([zipped, tarred])(files)
    return _compressed(rng.choice(list(_COMPRESSIONS.values())), archive) if rng.random() < 0.5 else archive


def _compressed(module, data):
    return module.compress(data, **{gzip: {"mtime": 0}, lzma: {"preset": 0}}.get(module, {}))


def _in_form(data, rng):
    if module := next((module for magic, module in _COMPRESSIONS.items() if data.startswith(magic)), None):
        return _compressed(module, mutated(module.decompress(data), rng))
    if data.startswith(b"PK"):
        return _in_zip(data, rng)
    if data.startswith(b"PAR1"):
        return _in_parquet(data, rng)
    if data.startswith(b"\x93NUMPY") and rng.random() < 0.6:
        return _in_array(data, rng)
    encoding = "utf-16" if data.startswith(b"\xff\xfe") else "utf-8"
    text = data.decode(encoding, "surrogateescape")
    change = {"{": _in_json, "[": _in_json, "<": _in_xml}.get(text.lstrip("\ufeff")[:1], _in_cells)
    return rng.choice([change, change, _in_tokens, _in_tokens, _in_lines])(text, rng).encode(
        encoding, "surrogateescape"
    )


def _in_bytes(data, rng):
    start = rng.randrange(len(data) + 1)
    stop = start + rng.randint(1, 30)
    piece = rng.choice([rng.randbytes(1), b"\0", b"\xff", b"\xff\xff\xff\x7f", rng.choice(WORDS).encode()])
    before = data[:start]
    changes = before, before + data[stop:], before + piece + data[start:], before + piece + data[start + len(piece) :]
    return rng.choice([*changes, changes[-1], data[:stop] + data[start:]])


def _word(rng, own):
    """A word to put in place of another: an awkward one, or one of the file's own."""
    word = rng.choice(own if own and rng.random() < 0.3 else rng.choice([NUMBERS, UNITS, TIMES, NAMES, MARKS]))
    return word[:8] * _MANY if rng.random() < 0.03 else word


def _reordered(items, rng):
    """Drop, repeat, move or cut off some of a list's items."""
    at, to = rng.randrange(len(items)), rng.randrange(len(items))
    others, item = items[:at] + items[at + 1 :], items[at : at + 1]
    changes = others, items[:to] + item + items[to:], others[:to] + item + others[to:]
    return rng.choice([*changes, *changes, items[:at], items[at:], items[::-1], items + items])


def _in_tokens(text, rng):
    tokens = list(_TOKEN.finditer(text))
    token = rng.choice(tokens)
    old, new = token[0].strip('"') or token[0], _word(rng, [each[0].strip('"') for each in tokens])
    new = rng.choice([new, new, new, old + new, f"{old} {new}", f"{old} ({new})", new + old])
    if rng.random() < 0.2 and len(new) < 100:
        return text.replace(old, new)
    return text[: token.start()] + token[0].replace(old, new) + text[token.end() :]


def _in_lines(text, rng):
    lines = text.splitlines(keepends=True)
    if rng.random() < 0.3:
        lines.insert(rng.randrange(len(lines) + 1), rng.choice(["", "# ", "# unit: ", "#"]) + _word(rng, []) + "\n")
        return "".join(lines)
    return "".join(_reordered(lines, rng))


def _in_cells(text, rng):
    mark = max([",", ";", "\t", "|", "  "], key=text.count)
    rows = [line.split(mark) for line in text.split("\n")]
    row = rng.choice(rows)
    column, word = rng.randrange(len(row)), _word(rng, rows[0])
    match rng.randrange(6):
        case 0:
            row[column] = word
        case 1:
            row[:] = rng.choice([_reordered(row, rng), [word] * len(row)])
        case 2:
            rows[1:] = [[word if at == column else cell for at, cell in enumerate(each)] for each in rows[1:]]
        case 3:
            rows = [[*each, word if at else rng.choice(NAMES)] for at, each in enumerate(rows) if any(each)]
        case 4:
            order = _reordered(list(range(len(row))), rng)
            rows = [[each[at] for at in order if at < len(each)] for each in rows]
        case 5:
            rows = zip(*(each for each in rows if len(each) == len(row)), strict=True)
    return "\n".join(map(mark.join, rows))


def _in_json(text, rng):
    try:
        documents = [json.loads(text.lstrip("\ufeff"))]
    except ValueError:
        documents = [json.loads(line) for line in text.splitlines()]
    slots = list(_slots(documents))
    parent, key = rng.choice(slots)
    old, (other_parent, other_key) = parent[key], rng.choice(slots)
    values = [rng.choice(JSON_VALUES), _word(rng, []), other_parent[other_key], [old], {rng.choice(NAMES): old}]
    new = copy.deepcopy(rng.choice([*values, values[0], values[0]]))
    match rng.randrange(6):
        case 0 if isinstance(parent, list):
            parent[:] = _reordered(parent, rng)
        case 0:
            parent[rng.choice([_word(rng, []), str(other_key)])] = parent.pop(key) if rng.random() < 0.5 else new
        case 1:
            del parent[key]
        case 2:
            for each, its_key in slots:
                if its_key == key and each is not documents:
                    each[key] = copy.deepcopy(new)
        case _:
            parent[key] = new
    return "\n".join(map(json.dumps, documents))


def _slots(parent):
    for key in parent if isinstance(parent, dict) else range(len(parent)):
        yield parent, key
        if isinstance(parent[key], dict | list):
            yield from _slots(parent[key])


def _in_xml(text, rng):
    root = ElementTree.fromstring(text)
    elements = list(root.iter())
    element, other, word = rng.choice(elements), rng.choice(elements), _word(rng, ["A1", "XFD1048576", "s", "d", "e"])
    match rng.randrange(6):
        case 0 | 1 if element.attrib:
            name = rng.choice(list(element.attrib))
            element.set(name, word) if rng.random() < 0.7 else element.attrib.pop(name)
        case 2 if len(element):
            element[:] = _reordered(list(element), rng)
        case 3:
            element.append(copy.deepcopy(other))
        case 4:
            element.tag = other.tag
        case _:
            element.text = word
    # ElementTree names the default namespace ns0.
    return re.sub(r"(?<=[</])ns0:|(?<=xmlns):ns0", "", ElementTree.tostring(root, "unicode"))


def _in_zip(data, rng):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([*members, *[name for name in members if "worksheets/" in name] * 8])
    content = members.pop(name)
    if rng.random() < 0.9:
        members[name] = mutated(content, rng)
    elif rng.random() < 0.5:
        members[rng.choice([*members, f"{name}/", f"a/{name}", "1.npy"])] = content
    return zipped(members)


def _in_parquet(data, rng):
    table = pyarrow.parquet.read_table(io.BytesIO(data))
    at = rng.randrange(table.num_columns)
    name, cells = table.column_names[at], table[at]
    match rng.randrange(7):
        case 0:
            table = table.select(_reordered(list(range(table.num_columns)), rng))
        case 1:
            table = table.take(pa.array(_reordered([*range(len(table)), None], rng), pa.int64()))
        case 2:
            table = table.set_column(at, _word(rng, table.column_names), cells)
        case 3:
            kinds = [pa.string(), pa.binary(), pa.large_string(), pa.int64(), pa.float16(), pa.uint8(), pa.date32()]
            changed = cells.cast(rng.choice(kinds), safe=False) if rng.random() < 0.7 else cells.dictionary_encode()
            table = table.set_column(at, name, changed)
        case 4:
            key = rng.choice(["dote.interval_s", "dote.unlinked_nodes", "pandas"])
            table = table.replace_schema_metadata({key: _word(rng, [])})
        case _:
            value = rng.choice([*ARROW_VALUES, _word(rng, [])])
            table = table.set_column(at, name, pa.repeat(value, len(table)))
    pyarrow.parquet.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def _in_array(data, rng):
    array = np.load(io.BytesIO(data))
    kinds = ["?", "i1", "u8", "f2", ">f8", "c8", "S3", "U3", "M8[Y]", "M8[as]", "m8[s]", "V4", "i4,i4"]
    with np.errstate(all="ignore"):
        changes = [
            lambda: np.ones(array.shape, rng.choice(kinds)),
            lambda: np.full(array.shape, rng.choice([-1, np.nan, 1e308, 2**63 - 1, "", "NaT"])),
            lambda: rng.choice([array.ravel(), array[None], array[:0], array[..., :0], array[0], array[1:], array.T]),
        ]
        np.save(buffer := io.BytesIO(), rng.choice(changes)())
    return buffer.getvalue()
