"""A file format for dote. A file starts with "# arrows", and holds links, demands or both:

# arrows
A -> B: 10G
B -> A
2024-01-01T00:00Z | A -> B: 2.5G
"""

import re
from collections.abc import Iterator

from dote.plugins import FileFormat, InputFile

_LINE = re.compile(r"(?:(?P<time>.+)\|)?(?P<source>.+)->(?P<target>[^:]+)(?::(?P<rate>.+))?")


def is_arrows(file: InputFile) -> bool:
    return file.head.startswith("# arrows")


def parse(file: InputFile) -> Iterator[re.Match[str]]:
    for line in file.lines():
        if not (arrow := _LINE.fullmatch(line)):
            raise file.error(f"{line!r} is not of the form 'A -> B: 10G'")
        yield arrow


def links(file: InputFile) -> Iterator[tuple[str, ...]]:
    return (arrow.group("source", "target", "rate") for arrow in parse(file) if not arrow["time"])


def demands(file: InputFile) -> Iterator[tuple[str, ...]]:
    return (arrow.group("time", "source", "target", "rate") for arrow in parse(file) if arrow["time"])


FORMAT = FileFormat.from_rows("arrows", "a list of arrows", is_arrows, links, demands)
