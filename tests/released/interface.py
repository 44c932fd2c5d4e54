"""Lists the names that dote offers, and finds those of a release that it no longer does."""

import ast
import dataclasses
import importlib
import inspect
import json
import pkgutil

import pydantic.dataclasses

import dote
from dote.cli.commands import COMMANDS
from dote.cli.keys import keys_of
from dote.core.shipped import shipped


def python_names():
    """Each public name, as "MODULE" or "MODULE:NAME[.MEMBER]", with its arguments where it can be called."""
    modules = [found.name for found in pkgutil.walk_packages(dote.__path__, "dote.") if "._" not in found.name]
    names = {}
    for module in map(importlib.import_module, ["dote", *modules]):
        names[module.__name__] = None
        for name in _defined_in(module):
            thing = getattr(module, name)
            is_own = getattr(thing, "__module__", None) == module.__name__
            names[f"{module.__name__}:{name}"] = _arguments(thing) if is_own else None
            for member in _members(thing) if is_own and inspect.isclass(thing) else ():
                method = getattr(thing, member, None)
                names[f"{module.__name__}:{name}.{member}"] = _arguments(method) if inspect.isroutine(method) else None
    return names


def broken_python_names(released):
    return [f"{name} {cause}" for name, arguments in released.items() if (cause := _breakage(name, arguments))]


def command_keys():
    """Each key as "COMMAND KEY", each choice as "COMMAND KEY=CHOICE", and each shipped file as "GROUP=NAME"."""
    found = [f"{file.parent.name}={file.stem}" for file in shipped("conf").glob("*/*.yaml")]
    for name, command in COMMANDS.items():
        for key in keys_of(command.config).values():
            found += [f"{name} {key.name}", *(f"{name} {key.name}={choice}" for choice in key.choices)]
    return sorted(set(found))


def json_fields(value, path=""):
    """The dotted path of every field, with [] for the items of a list."""
    if isinstance(value, dict):
        inner = (json_fields(item, f"{path}.{name}") | {f"{path}.{name}"} for name, item in value.items())
    else:
        inner = (json_fields(item, f"{path}[]") for item in value) if isinstance(value, list) else ()
    return set().union(*inner)


def _defined_in(module):
    """Functions, classes, constants and type aliases, and what `__all__` passes on."""
    names = list(getattr(module, "__all__", ()))
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            nodes = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            names += [node.id for node in nodes if isinstance(node.ctx, ast.Store) and hasattr(module, node.id)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_") and name != "log"]


def _members(cls):
    own = [*vars(cls), *_fields(cls)]
    return [name for name in dict.fromkeys(own) if not name.startswith(("_", "model_"))]


def _fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "model_fields", ())) if inspect.isclass(cls) else []


def _arguments(thing):
    """As "a, b=, *, c": the names in order, with = after those that have a default."""
    if pydantic.dataclasses.is_pydantic_dataclass(thing):  # it has no signature until it is first used
        fields = thing.__pydantic_fields__.items()
        return ", ".join(["*", *(name + "=" * (not field.is_required()) for name, field in fields)])
    try:
        parameters = [each for each in inspect.signature(thing).parameters.values() if not each.name.startswith("_")]
    except (TypeError, ValueError):
        return None

    def spelled(*kinds):
        return [each.name + "=" * (each.default is not each.empty) for each in parameters if each.kind in kinds]

    kind = inspect.Parameter
    return ", ".join([*spelled(kind.POSITIONAL_ONLY, kind.POSITIONAL_OR_KEYWORD), "*", *spelled(kind.KEYWORD_ONLY)])


def _breakage(name, released_arguments):
    module, _, path = name.partition(":")
    try:
        thing = importlib.import_module(module)
        for step in filter(None, path.split(".")):
            if step in _fields(thing):
                return None
            thing = getattr(thing, step)
    except (ImportError, AttributeError):
        return "is gone"
    if released_arguments is None:
        return None
    old, new = released_arguments.split(", "), (_arguments(thing) or "*").split(", ")
    old_names, new_names = ([argument.rstrip("=") for argument in each] for each in (old, new))
    if lost := set(old_names) - set(new_names):
        return f"lost the arguments {json.dumps(sorted(lost))}"
    if old_names[: old.index("*")] != new_names[: old.index("*")]:
        return "takes its arguments in another order"
    needed = [argument for argument in new if not argument.endswith("=") and argument not in old]
    return f"needs the arguments {json.dumps(needed)}" if needed else None
