"""Named records, such as models, that are built in or that another package adds through an entry point."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from dote.core.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

T = TypeVar("T")
log = logging.getLogger(__name__)


class PluginError(InputError):
    """A plug-in is not installed, or does not load."""


@dataclass(frozen=True, eq=False)
class Plugins(Generic[T]):
    """The table of one kind of plug-in. Each record has a `name`, and is imported only when it is asked for.

    The built-in ones are listed in code, because the copy of dote inside an MLflow model has no entry points.
    """

    noun: str
    group: str  # of entry points
    record: str  # the records' class, as MODULE:NAME
    built_in: Mapping[str, str]  # each name's record, as MODULE:NAME
    _loaded: dict[str, T] = field(default_factory=dict, init=False, repr=False)

    def names(self) -> list[str]:
        """List the built-in names, then those of installed packages. No plug-in is imported."""
        return list(dict.fromkeys([*self.built_in, *sorted(point.name for point in self._entry_points())]))

    def __getitem__(self, name: str) -> T:
        """Return the record, or raise PluginError. A built-in name cannot be taken over."""
        if name not in self._loaded:
            self._loaded[name] = resolve_name(self.built_in[name]) if name in self.built_in else self._load(name)
        return self._loaded[name]

    def outside(self) -> list[T]:
        """Load the records of all installed packages. One that does not load is left out, with a warning."""
        records = []
        for name in self.names()[len(self.built_in) :]:
            try:
                records.append(self[name])
            except PluginError as error:
                log.warning("%s", error)
        return records

    def unknown(self, name: str, other_choices: Iterable[str] = ()) -> PluginError:
        known = [*other_choices, *self.names()]
        return PluginError(
            f"there is no {self.noun} {name!r}.{did_you_mean(str(name).lower(), known)} The choices are "
            f"{', '.join(known)}. If it is a plug-in, install its package"
        )

    def _entry_points(self) -> list[EntryPoint]:
        from importlib.metadata import entry_points

        return list(entry_points(group=self.group))

    def _load(self, name: str) -> T:
        points = [point for point in self._entry_points() if point.name == name]
        if not points:
            raise self.unknown(name)
        subject = f"the {self.noun} {name!r} of {' and '.join(point.dist.name for point in points if point.dist)}"
        if len(points) > 1:
            raise PluginError(f"{subject} is defined more than once. Keep one of these packages")
        wanted = resolve_name(self.record)
        try:
            record: Any = points[0].load()
            is_wanted = isinstance(record, wanted) and record.name == name
        except (Exception, SystemExit) as error:
            raise PluginError(f"{subject} does not load: {type(error).__name__}: {error}") from error
        if not is_wanted:
            raise PluginError(f"{subject} does not load: {points[0].value} is not a {wanted.__name__} named {name!r}")
        return record  # type: ignore[no-any-return]
