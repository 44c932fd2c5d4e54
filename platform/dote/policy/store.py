"""A policy on disk: `policy.json`, its weights as safetensors, and its tunnels as Arrow."""

from __future__ import annotations

from contextlib import suppress

import safetensors.torch

from dote.core.errors import InputError
from dote.core.manifest import DamagedError, Record, StoredFile, read_manifest, write_manifest
from dote.core.storage import Location, from_ipc, to_ipc
from dote.models.factory import build_model
from dote.models.kind import AnyModelSettings
from dote.network.record import TopologyRecord
from dote.network.settings import Length
from dote.network.tunnels import Tunnels
from dote.policy.policy import Lineage, Policy
from dote.routing.objective import Objective
from dote.routing.settings import DecisionSettings

FORMAT_VERSION = 2
MANIFEST = "policy.json"


class PolicyManifest(Record, frozen=True):
    """The content of `policy.json`."""

    objective: Objective
    history: int
    model: AnyModelSettings
    lineage: Lineage
    weights: StoredFile
    tunnels: StoredFile
    topology: TopologyRecord
    decision: DecisionSettings = DecisionSettings()
    length: Length = "hops"


def save_policy(policy: Policy, folder: Location) -> list[Location]:
    """Write a policy, and return its files. One that is there is replaced in one step; other files stay."""
    replaced: set[str] = set()
    with suppress(InputError):
        previous = _manifest(folder)
        replaced = {previous.weights.name, previous.tunnels.name}
    weights = {name: value.cpu().contiguous() for name, value in policy.model.state_dict().items()}
    manifest = PolicyManifest(
        objective=policy.objective,
        history=policy.history,
        model=policy.options,
        lineage=policy.lineage,
        weights=StoredFile.put(folder, "weights", ".safetensors", safetensors.torch.save(weights)),
        tunnels=StoredFile.put(folder, "tunnels", ".arrow", to_ipc(policy.tunnels.to_arrow())),
        topology=TopologyRecord.of(policy.topology),
        decision=policy.decision,
        length=policy.tunnels.length,
    )
    write_manifest(folder / MANIFEST, manifest, "policy", _oldest_format(policy))
    names = [manifest.weights.name, manifest.tunnels.name, MANIFEST]
    for name in replaced.difference(names):
        (folder / name).remove()
    return [folder / name for name in names]


def _oldest_format(policy: Policy) -> int:
    """Return the first format that holds all of the policy. An older dote refuses what it would route wrongly."""
    return 1 if policy.decision == DecisionSettings() and policy.tunnels.length == "hops" else 2


def read_policy(folder: Location) -> Policy:
    manifest = _manifest(folder)
    try:
        return _read(folder, manifest)
    except DamagedError:
        if _manifest(folder) == manifest:
            raise
    return read_policy(folder)  # another policy was saved meanwhile, and took this one's files away


def _read(folder: Location, manifest: PolicyManifest) -> Policy:
    tunnels = Tunnels.from_arrow(manifest.topology.topology(), from_ipc(manifest.tunnels.get(folder)), manifest.length)
    weights = safetensors.torch.load(manifest.weights.get(folder).to_pybytes())
    pinned_share = weights["wiring.pinned"].numpy() if "wiring.pinned" in weights else None
    try:
        model = build_model(tunnels, manifest.objective, manifest.history, manifest.model, pinned_share=pinned_share)
        model.load_state_dict(weights)
    except (RuntimeError, IndexError) as error:
        cause = f"does not describe the weights and tunnels that it lists ({' '.join(str(error).split())[:200]})"
        raise InputError.at(folder / MANIFEST, None, cause) from None
    return Policy(model.eval(), manifest.model, manifest.lineage, manifest.decision)


def _manifest(folder: Location) -> PolicyManifest:
    if not (folder / MANIFEST).exists():
        raise InputError.at(folder, None, f"is not a policy: there is no {MANIFEST} in it")
    try:
        return read_manifest(folder / MANIFEST, PolicyManifest, "policy", FORMAT_VERSION)
    except DamagedError as error:
        raise DamagedError(f"{error}. Save the policy again, as `dote train resume=true` does") from None
