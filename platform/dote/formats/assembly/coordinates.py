"""The places of nodes on the Earth, and the distances between them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from dote.core.errors import first_few
from dote.formats.tabular.length_names import squashed

_EARTH_RADIUS_KM = 6371.0088  # the mean one
_NAMES = ("latitude", "lat"), ("longitude", "lon", "lng", "long")


class Place(NamedTuple):
    """A point in degrees."""

    latitude: float
    longitude: float


def great_circle_km(one: Place, other: Place) -> float:
    """Return the distance on a sphere, which is within 0.6% of that on the Earth. Both directions give equal bits."""
    north, east = (math.radians(abs(a - b)) for a, b in zip(one, other, strict=True))
    narrowing = math.cos(math.radians(one.latitude)) * math.cos(math.radians(other.latitude))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def places_of(attributes: Mapping[str, Mapping[str, str]], *, may_be_drawn: bool) -> tuple[dict[str, Place], list[str]]:
    """Return the place of each node that has one, given its attributes by its name, and notes on what is amiss.

    `may_be_drawn` is for formats whose files hold either degrees or positions in a drawing, and do not say which.
    """
    written = {node: texts for node, values in attributes.items() if any(texts := _coordinates(values))}
    if not written:
        is_drawn = any({"x", "pos"} & set(map(squashed, values)) for values in attributes.values())
        return {}, ["the nodes' positions are not named latitude and longitude, so they may not be degrees"] * is_drawn
    places = {node: place for node, texts in written.items() if (place := _place(texts))}
    if odd := [node for node, (north, east) in places.items() if not (abs(north) <= 90 and -180 <= east <= 360)]:
        north, east = places[odd[0]]
        return {}, [f"the coordinates are not degrees: {odd[0]} is at latitude {north:g}, longitude {east:g}"]
    notes = []
    at_zero = [node for node, place in places.items() if not any(place)]
    if at_zero and (may_be_drawn or len(at_zero) > 1):
        places = {node: place for node, place in places.items() if any(place)}
        notes.append(f"0, 0 is taken to stand for no place, at {first_few(at_zero)}")
    elif at_zero:
        notes.append(f"{at_zero[0]} is taken to be at latitude 0, longitude 0, which is at sea")
    if may_be_drawn and places and all(part.is_integer() for place in places.values() for part in place):
        notes.append("the coordinates are read as degrees, though they are all whole numbers, as in a drawing")
    if lacking := [node for node in attributes if node not in places and node not in at_zero]:
        notes.append(f"there is no latitude and longitude in degrees for {first_few(lacking)}")
    return places, notes


def _coordinates(values: Mapping[str, str]) -> list[str]:
    by_key = {squashed(name).removesuffix("degrees").removesuffix("deg"): text.strip() for name, text in values.items()}
    return [next((by_key[name] for name in names if by_key.get(name)), "") for names in _NAMES]


def _place(texts: list[str]) -> Place | None:
    try:
        place = Place(*(float(text.replace("−", "-").replace(",", ".").removesuffix("°")) for text in texts))
    except ValueError:
        return None
    return place if all(map(math.isfinite, place)) else None
