"""Ingest, train, evaluate, sweep, retrain and load a policy."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dote.pipeline.results import EvaluationResult
    from dote.policy.policy import Policy
    from dote.traffic.base_dataset import BaseDataset
    from dote.workflows.retrain import RetrainResult
    from dote.workflows.sweep import SweepResult


def ingest(topology: Any = None, demands: Any = None, *, times: Any = None, **keys: Any) -> BaseDataset:
    """Read a network and its demand matrices as a dataset.

    Args:
        topology: A NetworkX graph whose edges have `capacity` in bit/s, an Arrow table or pandas frame of links, or a
            path. An undirected graph gives links in both directions.
        demands: T × N × N numbers in bit/s, in the graph's node order; an Arrow table or pandas frame; or a path.
        times: The time of each matrix of an array. Without it, `start=` and `interval=` give the times.
        **keys: The keys of `dote ingest`, such as `interval="5min"` or `unit="Mbit/s"`. With `workspace=`, the dataset
            is stored there, and `dataset=` and `append=True` work as on the command line.

    Returns:
        The dataset. Without `workspace=` it is in memory, and no file is written.

    Raises:
        InputError: An argument or a key is wrong. The message names it, the place and the cause.

    Examples:
        >>> import networkx as nx, numpy as np, dote
        >>> graph = nx.cycle_graph("ABCD")
        >>> nx.set_edge_attributes(graph, 10e9, "capacity")
        >>> demands_bps = np.random.default_rng(0).uniform(1e8, 1e9, (100, 4, 4)) * (1 - np.eye(4))
        >>> data = dote.ingest(graph, demands_bps, interval="5min")
        >>> len(data.trace), data.to_networkx().number_of_edges()
        (100, 8)
    """
    from dote.api.arguments import config_of, label, workspace_of
    from dote.core.errors import InputError
    from dote.formats.reading import log_readings
    from dote.workflows.ingest import Inputs, in_memory, stored
    from dote.workflows.inspect import warn_if_implausible

    if not keys.get("append") and (topology is None or demands is None):
        raise InputError(f"dote.ingest needs {'topology' if topology is None else 'demands'}=, as an object or a path")
    config = config_of("ingest", keys | {"topology": label(topology, "topology"), "demands": label(demands, "demands")})
    inputs, workspace = Inputs(topology, demands, config, times), workspace_of(config, keys, "storage")
    dataset = (
        stored(inputs, workspace, config.dataset, config.append) if workspace else in_memory(inputs, config.dataset)
    )
    log_readings(inputs.readings)
    warn_if_implausible(dataset.trace)
    return dataset


def train(data: BaseDataset | str, *, init: Policy | str | os.PathLike[str] | None = None, **keys: Any) -> Policy:
    """Train a policy on the first 75% of a dataset.

    Args:
        data: What `ingest` returned or, with `workspace=`, a dataset's name.
        init: A policy whose parameters to start from, or its directory or `models:/` name.
        **keys: The keys of `dote train`. A group is a dict of the keys to change, its dataclass, or the name of a
            choice: `training={"steps": 5}`, `model="mlp"`, `tunnels={"kind": "ksp", "k": 3}`. `out=` saves the policy.
            With `workspace=`, the training has checkpoints there and is an MLflow run.

    Returns:
        The policy. Without `workspace=` or `out=`, no file is left.

    Raises:
        InputError: A key is wrong, the trace is too short, or the model does not fit in memory.
        DoteError: The training diverged, or a cluster or MLflow failed.

    Examples:
        >>> import dote
        >>> data = dote.example()
        >>> policy = dote.train(data, model="mlp", history=4, training={"steps": 5})
        >>> policy.history, policy.objective
        (4, 'mlu')
    """
    from dote.api.arguments import config_of, dataset_of, label, policy_of, runtime_without_workspace, workspace_of
    from dote.pipeline.training import TrainingSetup, warn_of_settings_left_behind

    config = config_of("train", _without_dataset(keys) | {"init": label(init, "the given policy")})
    workspace = workspace_of(config, keys)
    dataset, start = dataset_of(data, workspace), policy_of("init", init, config)
    if workspace:
        from dote.core.settings import narrowed
        from dote.workflows.train import tracked_training

        return tracked_training(narrowed(config, type(config), dataset=dataset.name), workspace, dataset, start)[0]
    with runtime_without_workspace(config, dataset) as runtime:
        _require_out(config.out)
        setup = TrainingSetup.on_dataset(config, dataset, runtime, start)
        if start:
            warn_of_settings_left_behind(start, config)
        setup.start()
        policy = setup.fit()
    if config.out:
        policy.save(config.out)
    return policy


def evaluate(policy: Policy | str | os.PathLike[str] | None, data: BaseDataset | str, **keys: Any) -> EvaluationResult:
    """Score a policy and baselines against the optimum, on the last 25% of a dataset.

    Args:
        policy: A policy, or its directory or `models:/` name. With None, only baselines are scored.
        data: What `ingest` returned or, with `workspace=`, a dataset's name.
        **keys: The keys of `dote evaluate`, such as `schemes=["policy", "ecmp"]`, `every=10` or
            `scenarios=["failures"]`. `out=` saves the report, and `previous=` may be a routing. With `workspace=`, the
            evaluation uses the caches there and is an MLflow run.

    Returns:
        The figures, with `to_arrow()` for each score and `save(folder)` for the report.

    Raises:
        InputError: A key is wrong, the policy is for another network, or it has seen all the test times.
        DoteError: A solver, a cluster or MLflow failed.

    Examples:
        >>> import dote
        >>> data = dote.example()
        >>> policy = dote.train(data, model="mlp", history=4, training={"steps": 5})
        >>> result = dote.evaluate(policy, data, schemes=["policy", "ecmp"], every=50)
        >>> list(result.schemes), result.schemes["policy"].mean >= 1
        (['policy', 'ecmp'], True)
    """
    from dote.api.arguments import (
        config_of,
        dataset_of,
        label,
        policy_of,
        runtime_without_workspace,
        workspace_of,
        wrong_type,
    )
    from dote.pipeline.evaluation import EvaluationSetup
    from dote.pipeline.settings import ScoringSettings
    from dote.routing.routing import Routing

    previous = keys.get("previous")
    if not isinstance(previous, Routing | str | os.PathLike | None):
        raise wrong_type("previous", previous, "a routing, or the path of a file that `dote route` wrote")
    if policy is None:
        keys.setdefault("schemes", [name for name in ScoringSettings().schemes if name != "policy"])
    labels = {"policy": label(policy, "the given policy"), "previous": label(previous, "the given routing")}
    config = config_of("evaluate", _without_dataset(keys) | labels)
    workspace = workspace_of(config, keys)
    dataset, scored = dataset_of(data, workspace), policy_of("policy", policy, config)
    if not isinstance(previous, Routing):
        previous = config.previous
    if workspace:
        from dote.workflows.evaluate import tracked_evaluation

        out = workspace.results_folder(config.out, "evaluate")
        setup = EvaluationSetup.of(config, dataset, workspace.runtime, scored, config.policy, previous)
        return tracked_evaluation(setup, workspace, out)
    with runtime_without_workspace(config, dataset) as runtime:
        _require_out(config.out)
        result = EvaluationSetup.of(config, dataset, runtime, scored, config.policy, previous).run()
    if config.out:
        result.save(config.out)
    return result


def sweep(data: BaseDataset | str, **keys: Any) -> SweepResult:
    """Train many variants on Ray Tune, and score the best on the test set.

    It works in `workspace=`, or else in `$DOTE_WORKSPACE` or `./dote-workspace`, and stores the dataset there.

    Args:
        data: What `ingest` returned, or a dataset's name.
        **keys: The keys of `dote sweep`. `sweep=` is a name such as "quick", or a dict such as
            `{"space": {"history": [4, 12]}}`. `init=` is a saved policy's directory or name.

    Returns:
        The trials, best first, and the winner. `dote.load_policy(result.best.policy)` opens it.

    Raises:
        InputError: A key or the space is wrong.
        DoteError: Every trial failed, or Ray or MLflow did.

    Examples:
        >>> import dote
        >>> space = {"model": ["mlp"], "history": [2, 4]}
        >>> result = dote.sweep(dote.example(), sweep={"space": space}, training={"steps": 5}, schemes=["policy"])
        >>> sorted(trial.params["history"] for trial in result.trials)
        [2, 4]
    """
    from dote.workflows import sweep as command

    return command.sweep(_config_in_workspace("sweep", data, _without_dataset(keys)))


def retrain(name: str, data: BaseDataset | str | None = None, **keys: Any) -> RetrainResult:
    """Train a challenger for a registered model if one is due, and promote it if it passes the gate.

    It works in `workspace=`, or else in `$DOTE_WORKSPACE` or `./dote-workspace`, and stores the dataset there.

    Args:
        name: The model's name in the registry.
        data: What `ingest` returned, or a dataset's name. With None, the champion's dataset.
        **keys: The keys of `dote retrain`. Those of training that are not given follow the champion.
            `challenger=` and `init=` are a saved policy's directory or name.

    Returns:
        The decision, its reason, and the champion's version.

    Raises:
        InputError: A key is wrong, or the latest data cannot be trusted.
        DoteError: MLflow or a cluster failed.

    Examples:
        >>> import dote
        >>> result = dote.retrain("wan", dote.example(), model="mlp", training={"steps": 5}, gate={"times": 8})
        >>> result.triggers
        ['there is no champion']
    """
    from dote.workflows import retrain as command

    return command.retrain(_config_in_workspace("retrain", data, _without_dataset(keys) | {"name": name}))


def load_policy(
    source: str | os.PathLike[str],
    *,
    workspace: str | os.PathLike[str] | None = None,
    tracking_uri: str | os.PathLike[str] | None = None,
) -> Policy:
    """Load a policy. Every file is checked against its checksum, and no stored code is run.

    Args:
        source: A directory, a `pyarrow.fs` URI, `models:/NAME@ALIAS` or `models:/NAME/VERSION`. Only the last two
            import MLflow.
        workspace: The workspace whose registry has the model.
        tracking_uri: An MLflow store that has it instead. The default is `$MLFLOW_TRACKING_URI`, or else the
            workspace's registry, which "workspace" always means.

    Raises:
        InputError: There is no such policy, it is damaged, or its model's plug-in is not installed.
        DoteError: MLflow cannot be reached.

    Examples:
        >>> import dote
        >>> dote.train(dote.example(), model="mlp", training={"steps": 5}).save("policy")
        >>> dote.load_policy("policy").history
        12
    """
    from dote.config.common import CommonConfig
    from dote.tracking.settings import TrackingSettings
    from dote.workspace.policies import open_policy

    tracking = TrackingSettings(uri=str(tracking_uri) if tracking_uri else None)
    config = CommonConfig(workspace=str(workspace) if workspace else None, tracking=tracking)
    return open_policy(str(source), config)


def example() -> BaseDataset:
    """Return the built-in example of `dote run`, in memory: a small network with a week of synthetic traffic.

    Examples:
        >>> import dote
        >>> len(dote.example().trace)
        2016
    """
    from dote.workflows.synth import example_dataset

    return example_dataset()


def _without_dataset(keys: dict[str, Any]) -> dict[str, Any]:
    from dote.core.errors import InputError

    if "dataset" in keys:
        raise InputError("dataset= is not a key here. Give the dataset or its name as the argument `data`")
    return keys


def _require_out(out: str | None) -> None:
    """Refuse a folder that cannot be written, before the work that it is for."""
    from dote.core.storage import Location

    if out:
        Location.of(out).require_folder()


def _config_in_workspace(command: str, data: object, keys: dict[str, Any]) -> Any:
    from dote.api.arguments import config_of, dataset_of
    from dote.workspace.workspace import Workspace

    config = config_of(command, keys)  # so that a wrong key is refused before any data is stored
    if data is None:
        return config
    dataset = dataset_of(data, Workspace.of(config))
    return config_of(
        command, keys | {"dataset": data if isinstance(data, str) else f"{dataset.name}@{dataset.version}"}
    )
