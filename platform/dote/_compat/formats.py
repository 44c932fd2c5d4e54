"""The released enumeration of file formats. Today each format is a `FileFormat` record."""

from enum import Enum

from dote.formats.files.sources import Source
from dote.formats.kind import FORMATS
from dote.formats.recognise import built_in_format

Format = Enum("Format", {name.upper(): FORMATS[name].description for name in FORMATS.built_in})  # type: ignore[misc]


def recognise(source: Source) -> Format:
    return Format[built_in_format(source).name.upper()]
