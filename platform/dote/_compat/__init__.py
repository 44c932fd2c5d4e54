"""Keeps released names working after they have moved. `table.RENAMED` lists them, and an import hook serves them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import cache, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from dote._compat.table import RENAMED


def install() -> None:
    sys.meta_path.insert(0, _Finder())


@cache
def _entries() -> dict[str, dict[str, str]]:
    """For each released module of the table, its renamed names, members and arguments."""
    entries: dict[str, dict[str, str]] = {}
    for old, new in RENAMED.items():
        module, _, name = old.partition(":")
        entries.setdefault(module, {}).update({name: new} if name else {})
    return entries


def _find(module: str, name: str) -> tuple[ModuleType, str]:
    """Today's module and name for a name of a released module."""
    elsewhere, _, new = _entries()[module].get(name, name).rpartition(":")
    return import_module(elsewhere or RENAMED.get(module, module)), new


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in RENAMED:
            return ModuleSpec(name, self, is_package=any(old.startswith(f"{name}.") for old in RENAMED))
        spec: Any = PathFinder.find_spec(name, path) if name in _entries() else None
        if spec:
            execute = spec.loader.exec_module

            def execute_and_alias(module: ModuleType) -> None:
                execute(module)
                vars(module)["__getattr__"] = lambda old: _renamed(name, old)
                _alias_members(name)

            spec.loader.exec_module = execute_and_alias
        return spec  # type: ignore[no-any-return]

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return _MovedModule(spec.name) if spec.submodule_search_locations is None else None

    def exec_module(self, module: ModuleType) -> None:
        import_module(RENAMED[module.__name__])
        _alias_members(module.__name__)


class _MovedModule(ModuleType):
    """Reads and writes the attributes of today's module, so that patching one in a test still takes effect."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(*_find(self.__name__, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__"):
            super().__setattr__(name, value)
        else:
            setattr(*_find(self.__name__, name), value)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        renamed = {name: getattr(self, name) for name in _entries()[self.__name__] if name.isidentifier()}
        return vars(import_module(RENAMED[self.__name__])) | renamed


def _renamed(module: str, name: str) -> Any:
    if name not in _entries()[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(*_find(module, name))


def _alias_members(module: str) -> None:
    """Give the module's classes their released members, and its callables their released arguments."""
    arguments: dict[str, dict[str, str]] = {}
    for old, new in _entries()[module].items():
        path, _, argument = old.removesuffix(")").partition("(")
        if argument:
            arguments.setdefault(path, {})[argument] = new
        elif "." in path:
            owner, _, member = path.partition(".")
            setattr(getattr(*_find(module, owner)), member, _Member(new))
    for path, renamed in arguments.items():
        name, _, member = path.partition(".")
        holder, name = _find(module, name)
        thing = getattr(holder, name)
        if member or isinstance(thing, type):
            _rename_arguments(thing, _entries()[module].get(path, member) if member else "__init__", renamed)
        else:
            _rename_arguments(holder, name, renamed)


class _Member:
    """A released attribute or method: another of the same class, or a function of `adapters` as MODULE:NAME."""

    def __init__(self, new: str) -> None:
        self._module, _, self._name = new.rpartition(":")

    def __get__(self, instance: Any, owner: type) -> Any:
        if self._module:
            return getattr(import_module(self._module), self._name).__get__(instance, owner)
        return getattr(owner, self._name, self) if instance is None else getattr(instance, self._name)


def _rename_arguments(holder: Any, name: str, changes: dict[str, str]) -> None:
    """Make the function take its released arguments as well as today's. Its signature then shows the released ones."""
    import inspect
    from pkgutil import resolve_name

    original = inspect.getattr_static(holder, name)
    function: Callable[..., Any] = getattr(original, "__func__", original)
    signature = inspect.signature(function)
    added = {name.removeprefix("+"): new for name, new in changes.items() if name.startswith("+")}
    renamed = {old: new for old, new in changes.items() if not old.startswith("+")}

    @wraps(function)
    def accepting_both(*arguments: Any, **keywords: Any) -> Any:
        # A released name wins, because `dataclasses.replace` adds today's name for every field.
        keywords |= {renamed[old]: keywords.pop(old) for old in renamed if old in keywords}
        for missing in added.keys() - signature.bind_partial(*arguments, **keywords).arguments.keys() if added else ():
            keywords[missing] = resolve_name(added[missing])(*arguments, *keywords.values())
        return function(*arguments, **keywords)

    old_names = {new: old for old, new in renamed.items()}
    parameters = [each for each in signature.parameters.values() if each.name not in added]
    parameters = [each.replace(name=old_names.get(each.name, each.name)) for each in parameters]
    accepting_both.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    setattr(holder, name, accepting_both if original is function else type(original)(accepting_both))
