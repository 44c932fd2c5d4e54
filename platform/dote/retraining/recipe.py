"""How a challenger is trained: as the champion was, except for the keys that the user gave."""

from __future__ import annotations

import dataclasses
import logging
from functools import reduce
from operator import attrgetter
from typing import Any

import pydantic

from dote.config.common import CommonConfig
from dote.config.registry import RetrainConfig
from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.core.identity import identity_text
from dote.core.settings import dotted, narrowed
from dote.core.storage import Location
from dote.formats.settings import TableSettings, changed_table_keys
from dote.models.kind import MODELS
from dote.network.tunnels import Tunnels
from dote.pipeline.problem import pinned_shares
from dote.pipeline.runtime import Runtime
from dote.pipeline.tunnels import tunnels_for
from dote.policy.policy import Policy
from dote.traffic.trace import Trace

log = logging.getLogger(__name__)
# These keys say where and how a run works, and have no bearing on what it finds.
_OPERATIONAL_KEYS = {field.name for field in dataclasses.fields(CommonConfig)} - {"seed"}
_OPERATIONAL_KEYS |= {"name", "dataset", "force", "dry_run", "approval", "given"}


def _given(config: RetrainConfig) -> list[str]:
    """List the keys that were passed, and any other that is off its default, as after `dataclasses.replace`."""
    given = list(config.given or ())
    usual = dotted(
        dataclasses.asdict(RetrainConfig(name=config.name, model=type(config.model)(kind=config.model.kind)))
    )
    usual["model.kind"] = RetrainConfig(name=config.name).model.kind
    changed = [name for name, value in usual.items() if attrgetter(name)(config) != value and name != "given"]
    return given + [name for name in changed if not any(f"{each}.".startswith(f"{name}.") for each in given)]


def inherited(config: RetrainConfig, champion: Policy | None) -> RetrainConfig:
    if champion is None:
        return config
    given = _given(config)
    ours, recipe = dataclasses.asdict(config), champion.lineage.config
    theirs: dict[str, Any] = {
        "objective": champion.objective,
        "scale": champion.lineage.scale,
        "history": champion.history,
        "length": champion.tunnels.length,
        **dataclasses.asdict(champion.decision),
        "tunnels": dict(recipe.get("tunnels", ours["tunnels"])),
        "pinned": dict(recipe.get("pinned", ours["pinned"])),
        "model": dataclasses.asdict(champion.options),
        # A number of steps suits one run, and would not suit a window of another length.
        "training": {
            **{name: recipe.get("training", {}).get(name, value) for name, value in ours["training"].items()},
            "steps": None,
        },
    }
    for name in given:
        group, _, inner = name.partition(".")
        if group in theirs and inner:
            theirs[group][inner] = ours[group][inner]
        elif group in theirs:
            theirs[group] = ours[group]
    if not changed_table_keys(config) and not {"tunnels.path", "pinned.path"} & set(given):
        theirs |= {name: recipe[name] for name in vars(TableSettings()) if name in recipe}  # how its files are read
    if "tunnels.kind" in given:
        theirs["tunnels"] = ours["tunnels"]
    sweeps_models = config.sweep and {"model", "experiment"} & set(config.sweep.space)
    if sweeps_models or ("model.kind" in given and config.model.kind != champion.options.kind):
        theirs |= {"model": ours["model"], "training": ours["training"]}
    try:
        return narrowed(config, RetrainConfig, **theirs, given=given)
    except pydantic.ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{place} does not go with the champion's settings; give model= or tunnels= too") from None


def request(config: RetrainConfig) -> str:
    """Return the user's own keys as stable text, which stays the same when the champion changes."""
    tree = dataclasses.asdict(config)
    names = sorted(name for name in _given(config) if name.partition(".")[0] not in _OPERATIONAL_KEYS)
    names = list(dict.fromkeys("where" if name.startswith("where.") else name for name in names))
    return identity_text([(name, reduce(dict.get, name.split("."), tree)) for name in names])  # type: ignore[arg-type]


def challenger_tunnels(
    config: RetrainConfig, champion: Policy | None, trace: Trace, runtime: Runtime, stop: int | None = None
) -> Tunnels:
    """Return the champion's tunnels if they still apply, so their file need not be kept, or else find new ones.

    Learned ones come from the matrices before `stop`.
    """
    topology = trace.topology
    is_given = any(name.startswith("tunnels") for name in config.given or ())
    has_same_links = champion and (
        champion.topology.nodes == topology.nodes and champion.topology.link_index == topology.link_index
    )
    if champion and has_same_links and not is_given:
        kept = dataclasses.replace(champion.tunnels, topology=topology, length=config.length)
        if kept.fingerprint == champion.tunnels.fingerprint:  # the same capacities and lengths
            return kept
        if config.tunnels.path:
            return kept.within_stretch(config.tunnels.max_stretch)
    return tunnels_for(trace, config.tunnels, runtime.cache, stop, config.length, config)


def challenger_pinned_share(config: RetrainConfig, champion: Policy | None, tunnels: Tunnels) -> Floats | None:
    """Read the pinned shares. If the champion's file is gone, as on another machine, return those that it holds."""
    path, is_given = config.pinned.path, any(name.startswith("pinned") for name in config.given or ())
    is_gone = path and not is_given and not Location.of(path).exists()
    if champion and is_gone and champion.pairs == tunnels.topology.named(tunnels.pairs):
        log.warning("%s is not here, so the challenger keeps the champion's pinned shares", path)
        return champion.pinned_share
    return pinned_shares(tunnels, config.pinned, config)


def can_start_from(champion: Policy, config: RetrainConfig, tunnels: Tunnels) -> bool:
    has_shape = (champion.objective, champion.history, champion.options) == (
        config.objective,
        config.history,
        config.model,
    )
    return has_shape and (MODELS[config.model.kind].transfers or champion.tunnels.fingerprint == tunnels.fingerprint)
