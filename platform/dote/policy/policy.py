"""A trained model together with the network that it routes."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dote.core.arrays import Floats, float_array, iso
from dote.core.display import Displayed
from dote.core.errors import InputError, first_few
from dote.core.manifest import Record
from dote.core.settings import dotted
from dote.core.storage import Location
from dote.models.base import Model
from dote.models.kind import MODELS, ModelSettings
from dote.network.failures import link_capacities
from dote.network.topology import Link, Topology
from dote.network.tunnels import Tunnels
from dote.policy.age import Duration, Time, as_time, checked_age_s
from dote.policy.deciding import decide
from dote.routing.objective import Objective
from dote.routing.previous import checked_previous, less_forced_churn, on_own_tunnels
from dote.routing.routing import Routing
from dote.routing.screening import Screener, Screening
from dote.routing.settings import DecisionSettings, OperableSettings
from dote.routing.stranded import with_fallback
from dote.routing.suspects import Suspect, described

log = logging.getLogger(__name__)


class Lineage(Record, frozen=True):
    """The data and the run that a policy came from.

    Attributes:
        dataset: The name of the dataset that it was trained on.
        dataset_version: That dataset's version.
        dataset_fingerprint: A hash of that version's content.
        interval_s: The time between the dataset's matrices, in seconds.
        scale: The factor by which all demands were multiplied.
        last_seen: The latest time that it was trained or validated on, in ISO 8601. It is scored only after this.
        run_id: The MLflow run of the training, if there was one.
        training_s: The seconds that training took, if known.
        config: The `tunnels`, `pinned`, `training` and `seed` settings. `retrain` reuses all but the seed.
    """

    dataset: str
    dataset_version: int
    dataset_fingerprint: str
    interval_s: int
    scale: float
    last_seen: str
    run_id: str | None = None
    training_s: float | None = None
    config: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Displayed):
    """A trained model with its network, tunnels and objective. It decides the next routing from past demands.

    Get one from `dote.train` or `dote.load_policy`.

    Attributes:
        model: The PyTorch module.
        options: The model's settings, which are the `model.*` keys.
        lineage: The data and the run that it came from.
        decision: Its limits and costs (`operable`), its screening (`screen`) and its `delay`.
    """

    model: Model
    options: ModelSettings
    lineage: Lineage
    decision: DecisionSettings = field(default_factory=DecisionSettings)

    @property
    def reads_previous(self) -> bool:
        """Whether a decision depends on the routing in service, so that each should be the next one's `previous`."""
        return self.decision.operable.reads_previous

    @property
    def tunnels(self) -> Tunnels:
        """The tunnels that it splits traffic over, in the order of a routing's splits."""
        return self.model.wiring.tunnels

    @property
    def topology(self) -> Topology:
        """The network that it was trained for."""
        return self.tunnels.topology

    @property
    def objective(self) -> Objective:
        """The objective that it was trained for."""
        return self.model.objective

    @property
    def history(self) -> int:
        """The number of past matrices that `route` takes."""
        return self.model.history

    @property
    def pinned_share(self) -> Floats | None:
        """For each pair, the share of demand kept on its shortest live tunnel. None if nothing is pinned."""
        pinned = self.model.wiring.pinned
        return None if pinned is None else pinned.cpu().numpy()

    @cached_property
    def pairs(self) -> list[Link]:
        """The (source, target) pairs, in the order of the columns that `route` takes."""
        return self.topology.named(self.tunnels.pairs)

    def route(
        self,
        demands_bps: ArrayLike,
        failed: Iterable[Link] = (),
        capacities: Mapping[Link, float] | None = None,
        previous: Routing | pa.Table | None = None,
        *,
        fallback: bool = False,
        last_time: Time | None = None,
        max_age: Duration | None = None,
        name: str = "demands_bps",
    ) -> Routing:
        """Decide the routing for the next interval, within the policy's limits.

        Args:
            demands_bps: The last `history` matrices in bit/s: history × pairs, oldest first, in the order of `pairs`.
                A data frame or Arrow table whose columns are named SOURCE>TARGET may have them in any order.
            failed: Links that are down, as (source, target). Each takes down both directions.
            capacities: New capacities in bit/s, by (source, target). Each sets only the direction named.
            previous: The routing in service: a `Routing` of the same tunnels, the table of its `to_arrow()`, or a
                data frame of that. A table may come from another policy for this network. None is a first decision.
            fallback: Give a pair whose tunnels are all down the shortest surviving path, in the routing's `extra`.
            last_time: The time of the last matrix, as a datetime or in ISO 8601; UTC if it has no zone. The routing
                then has its `age_s`, and stale data draws a warning.
            max_age: Refuse data whose `last_time` is longer ago than this: seconds, a timedelta, or such as "30min".
            name: What warnings call the demands, such as the name of their file.

        Returns:
            One routing. A pair whose tunnels are all down has splits of 0. Unless it got a fallback path, it is
            listed in `unroutable`. Readings that look false draw a warning, and are listed in `suspects`.

        Raises:
            InputError: `demands_bps` has the wrong shape or a value that is negative or not finite, a link is
                unknown, the model cannot take new capacities (`model=price` can), `previous` is no routing of
                this policy's, or the data is older than `max_age`.
            DoteError: The model's output is not finite, because its weights are damaged.

        Examples:
            >>> import dote, numpy as np
            >>> policy = dote.train(dote.example(), model="mlp", training={"steps": 0})
            >>> demands_bps = np.full((policy.history, len(policy.pairs)), 1e8)
            >>> link = next(iter(policy.to_networkx().edges))
            >>> routing = policy.route(demands_bps, failed=[link])
            >>> routing.to_networkx(demands_bps[-1]).edges[link]["load"]
            0.0
        """
        failed = list(failed)
        capacity_bps = link_capacities(self.topology, failed, capacities) if failed or capacities else None
        window_bps, operable = self._checked(demands_bps), self.decision.operable
        last = None if last_time is None else as_time(last_time)
        age_s = checked_age_s(name, last, max_age, self.lineage.interval_s, self.decision.delay)
        window_bps, suspects = self.screened(window_bps)
        for line in described(suspects):
            log.warning("%s: %s", name if last is None else f"{name}, time {iso(last)}", line)
        if previous is not None:
            previous = checked_previous(previous, self.tunnels)
            operable, previous = less_forced_churn(operable, previous, window_bps[-1]), on_own_tunnels(previous)
        batch = self._decide(operable, window_bps[None], capacity_bps, previous)
        cap_bps = None if batch.cap_bps is None else batch.cap_bps[0]
        routing = Routing(self.tunnels, batch.split[0], cap_bps, suspects=suspects, age_s=age_s)
        return with_fallback(routing, window_bps, capacity_bps) if fallback else routing

    def screen(self, windows_bps: ArrayLike) -> Screening:
        """Look for false readings in a batch of windows, whatever the policy's own `screen` setting.

        Args:
            windows_bps: batch × history × pairs, in bit/s, oldest first.

        Returns:
            For each window, whether it is `suspected` and whether a repair has `changed` it, and the `repaired_bps`.

        Raises:
            InputError: `windows_bps` has the wrong shape.
        """
        windows, shape = float_array("windows_bps", windows_bps), (self.history, len(self.tunnels.pairs))
        if windows.shape[1:] != shape:
            wanted = f"batch × history × pairs, with windows of {shape}"
            raise InputError(f"windows_bps has shape {windows.shape}, and this policy takes {wanted}")
        return self.screener.screen(windows)

    def screened(self, window_bps: Floats) -> tuple[Floats, tuple[Suspect, ...]]:
        """Return one window as the policy decides from it, and what its `screen` setting reports of it."""
        if self.decision.screen == "off":
            return window_bps, ()
        screening, repairs = self.screener.screen(window_bps[None]), self.decision.screen == "repair"
        return screening.repaired_bps[0] if repairs else window_bps, screening.suspects(0, repairs)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the policy as JSON, safetensors and Arrow. One that is already there is replaced in one step.

        Args:
            folder: A directory or a `pyarrow.fs` URI. It is made if need be, and `dote.load_policy` reads it.

        Raises:
            InputError: The folder cannot be written.
        """
        from dote.policy.store import save_policy

        place = Location.of(os.fsdecode(folder))
        place.require_folder()
        save_policy(self, place)

    def to_networkx(self) -> Any:
        """Return the policy's network as a `networkx.DiGraph`, with `capacity` in bit/s."""
        return self.topology.to_networkx()

    def to_arrow(self) -> pa.Table:
        """Return the tunnels as source, target and path, in the order of a routing's rows."""
        return self.tunnels.labels

    def __repr__(self) -> str:
        return f"<Policy: {', '.join(f'{name} {value}' for name, value in self._shown().items())}>"

    def _shown(self) -> dict[str, Any]:
        usual = dotted(vars(DecisionSettings()))
        decision = {name: value for name, value in dotted(vars(self.decision)).items() if value != usual[name]}
        return {
            "model": self.options.kind,
            "objective": self.objective,
            "history": self.history,
            "pairs": len(self.tunnels.pairs),
            "tunnels": len(self.tunnels),
            **{name.removeprefix("operable."): value for name, value in decision.items()},
            "dataset": self.lineage.dataset,
            "last_seen": self.lineage.last_seen,
        }

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        """Route a batch of windows at once. Unlike `route`, this does not check the windows.

        Under `screen=repair` they are repaired first, with no warning.

        Args:
            windows_bps: batch × history × pairs, in bit/s, oldest first.
            capacity_bps: Each link's capacity in bit/s for the whole batch, 0 if it has failed. By default, the
                topology's.
            previous: The routing in service: one for each window, or one for all. None means a first decision.

        Returns:
            A batch of routings, whose `split` is batch × tunnels.

        Raises:
            InputError: A capacity has changed, and the model can only take failures.
            DoteError: The model's output is not finite, because its weights are damaged.
        """
        if self.decision.screen == "repair":
            windows_bps = self.screener.screen(windows_bps).repaired_bps
        return self._decide(self.decision.operable, windows_bps, capacity_bps, previous)

    def require_network(self, topology: Topology, where: str) -> None:
        """Raise InputError if `topology`, which came from `where`, is not the policy's own network."""
        changes = self.topology.changes_to(topology)
        if changes:
            advice = "Train a policy for it" + (
                ", from this one with init=" if MODELS[self.options.kind].transfers else ""
            )
            raise InputError.at(where, None, f"is not the policy's own network ({'; '.join(changes)}). {advice}")
        length = self.tunnels.length
        if length != "hops" and not np.array_equal(self.topology.lengths[length], topology.lengths.get(length, ())):
            log.warning("%s: its links' %s is not the policy's, which goes on using its own", where, length)

    def warn_of_other_interval(self, interval_s: int, where: str) -> None:
        """Warn if the data from `where` has another interval than the training data. 0 means unknown."""
        if interval_s not in (0, self.lineage.interval_s):
            message = "%s: its matrices are %d s apart, and the policy learned from ones %d s apart"
            log.warning(message, where, interval_s, self.lineage.interval_s)

    @cached_property
    def screener(self) -> Screener:
        """What finds false readings in this network's windows."""
        return Screener(self.tunnels, self.model.usual.cpu().numpy())

    def _decide(
        self, operable: OperableSettings, windows_bps: Floats, capacity_bps: Floats | None, previous: Routing | None
    ) -> Routing:
        if capacity_bps is not None and not self.model.reads_capacity:
            self._refuse_new_capacities(capacity_bps)
        return decide(self.model, self.options, operable, windows_bps, capacity_bps, previous)

    def _refuse_new_capacities(self, capacity_bps: Floats) -> None:
        changed = np.flatnonzero((capacity_bps > 0) & (capacity_bps != self.topology.capacity_bps))
        if len(changed):
            link = ">".join(self.topology.named(self.topology.links[changed[:1]])[0])
            cause = f"is not the one that this model={self.options.kind} learned; only model=price takes new ones"
            raise InputError(f"the capacity of {link} {cause}")

    def _in_pair_order(self, demands_bps: Any) -> Any:
        """Order a data frame's columns by their names, where those are pairs. Anything else is left as it is."""
        labels = list(getattr(demands_bps, "column_names", getattr(demands_bps, "columns", ())))
        named = {">".join(map(str, label)) if isinstance(label, tuple) else str(label): label for label in labels}
        wanted = [">".join(pair) for pair in self.pairs] if named else []
        if not any(name in named for name in wanted):
            return demands_bps
        if missing := [name for name in wanted if name not in named]:
            raise InputError(f"demands_bps has no column for {first_few(missing)}")
        return np.column_stack([demands_bps[named[name]] for name in wanted])

    def _checked(self, demands_bps: ArrayLike) -> Floats:
        window = float_array("demands_bps", self._in_pair_order(demands_bps))
        shape = self.history, len(self.tunnels.pairs)
        if window.shape != shape:
            wanted = f"history × pairs, {shape}, with columns in the order of policy.pairs, not the graph's"
            raise InputError(f"demands_bps has shape {window.shape}, and this policy takes {wanted}")
        if not (window.min() >= 0 and window.max() < np.inf):
            row, column = np.argwhere(~(np.isfinite(window) & (window >= 0)))[0]
            place = f"row {row}, pair {'>'.join(self.pairs[column])}"
            raise InputError.at("demands_bps", place, f"{window[row, column]} is not a finite demand of 0 or more")
        return window
