"""The forms of a file that holds a table."""

import csv
import io
import json
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet

from writers.cells import Rate


@dataclass
class Grid:
    header: list[str]
    rows: list[list]
    title: str = ""

    def values(self):
        """The rows for a form that has numbers of its own."""
        return [[_value(cell) for cell in row] for row in self.rows]

    def texts(self, marks):
        return [[cell.text(marks) if isinstance(cell, Rate) else str(cell) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Container:
    """`choose(export)` makes the form's choices once, and returns a function from a grid to a file's bytes."""

    choose: Callable
    is_sheet: bool = False  # it has room for a title, a row of units and an empty corner
    has_dates: bool = False


def _value(cell):
    return cell if not isinstance(cell, Rate) else cell.text() if cell.unit else cell.number


def encoder(export, nodes):
    """A function from text to bytes, in an encoding that has these names."""
    names = "".join(nodes)
    pages = [page for page in ("cp1252", "cp1251", "shift_jis") if names.encode(page, "replace").decode(page) == names]
    encoding = export.pick(["utf-8", "utf-8-sig", "utf-16", "utf-32", *pages])
    if encoding in pages:
        export.keys["encoding"] = encoding
    line_end = export.pick(["\n", "\r\n"])
    return lambda text: text.replace("\n", line_end).encode(encoding)


def save_json(export, name, content, nodes):
    export.files[name] = encoder(export, nodes)(json.dumps(content, ensure_ascii=False, indent=export.pick([None, 1])))


def _marks(export, choices):
    marks = export.pick(choices)
    if marks != "e":  # 1.234 alone could be either
        export.keys["decimal"] = "comma" if marks[0] == "," else "point"
    return marks


def delimited(export, nodes):
    encode, delimiter = encoder(export, nodes), export.pick([",", ";", "\t", "|"])
    # Between commas, the point of 1.234 is decimal whatever the key says.
    marks = _marks(export, [".", "e", ".,", ",", ", ", *[",."] * (delimiter != ",")])
    style = {"delimiter": delimiter, "quoting": export.pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])}

    def write(grid):
        csv.writer(text := io.StringIO(), lineterminator="\n", **style).writerows([grid.header, *grid.texts(marks)])
        return encode((grid.title and f"# {grid.title}\n") + text.getvalue())

    return write


def aligned(export, nodes):
    encode, marks, pad = encoder(export, nodes), _marks(export, [".", "e"]), export.pick([str.ljust, str.rjust])

    def write(grid):
        rows = [grid.header, *grid.texts(marks)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(pad, row, widths)).rstrip() for row in rows]
        return encode((grid.title and f"# {grid.title}\n") + "\n".join(lines) + "\n")

    return write


def drawn(export, nodes):
    """As Markdown, PostgreSQL and MySQL draw a table."""
    encode, marks = encoder(export, nodes), _marks(export, [".", "e", ","])
    style = export.pick(["markdown", "psql", "mysql"])

    def write(grid):
        rows = [grid.header, *grid.texts(marks)]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        head, *body = (f" {' | '.join(map(str.ljust, row, widths))} " for row in rows)
        rule = "+".join("-" * (width + 2) for width in widths)
        lines = {
            "markdown": [f"|{line}|" for line in [head, rule.replace("+", "|"), *body]],
            "psql": [head, rule, *body, f"({len(body)} rows)"],
            "mysql": [f"+{rule}+", f"|{head}|", f"+{rule}+", *(f"|{line}|" for line in body), f"+{rule}+"],
        }[style]
        return encode((grid.title and f"# {grid.title}\n") + "\n".join(lines) + "\n")

    return write


def _objects(grid):
    return [dict(zip(grid.header, row, strict=True)) for row in grid.values()]


def _columns(grid):
    return dict(zip(grid.header, map(list, zip(*grid.values(), strict=True)), strict=True))


_JSON_FORMS = {
    "objects": lambda grid: [_objects(grid)],
    "lines": _objects,
    "columns": lambda grid: [_columns(grid)],
    "page": lambda grid: [{"count": len(grid.rows), "next": None, "results": _objects(grid)}],
    "split": lambda grid: [{"columns": grid.header, "data": grid.values()}],
    "meta": lambda grid: [{"meta": [{"name": name} for name in grid.header], "data": grid.values()}],
}


def as_json(export, nodes):
    encode, form, is_ascii = encoder(export, nodes), export.pick(list(_JSON_FORMS)), export.maybe()
    return lambda grid: encode("\n".join(json.dumps(each, ensure_ascii=is_ascii) for each in _JSON_FORMS[form](grid)))


def parquet(export, nodes):
    def write(grid):
        pyarrow.parquet.write_table(pa.table(_columns(grid)), buffer := io.BytesIO(), compression="none")
        return buffer.getvalue()

    return write


def xlsx(export, nodes):
    import openpyxl

    has_cover = export.maybe()

    def write(grid):
        book = openpyxl.Workbook()
        if has_cover:
            book.active.append(["Weekly report"])
        sheet = book.create_sheet("Data") if has_cover else book.active
        for row in [[grid.title]] * bool(grid.title) + [grid.header, *grid.values()]:
            sheet.append(row)
        book.save(buffer := io.BytesIO())
        with zipfile.ZipFile(buffer) as archive:  # packed again without the present time, so that it is repeatable
            members = {name: archive.read(name) for name in archive.namelist()}
        members["docProps/core.xml"] = re.sub(rb">[\d:T-]+Z<", b">2024-01-01T00:00:00Z<", members["docProps/core.xml"])
        return zipped(members)

    return write


CONTAINERS = {
    "csv": Container(delimited, is_sheet=True),
    "spaces": Container(aligned, is_sheet=True),
    "drawn": Container(drawn, is_sheet=True),
    "json": Container(as_json),
    "parquet": Container(parquet, has_dates=True),
    "xlsx": Container(xlsx, is_sheet=True, has_dates=True),
}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()
