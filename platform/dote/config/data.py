"""The configs of `ingest`, `synth`, `inspect` and `oracle`."""

from dote.config.common import (
    DATASET_HELP,
    DEMANDS_HELP,
    EVERY_HELP,
    NEW_DATASET_HELP,
    TOPOLOGY_HELP,
    CommonConfig,
    ProblemConfig,
)
from dote.core.settings import key, settings
from dote.formats.settings import ReadSettings
from dote.traffic.settings import SynthSettings


@settings
class IngestConfig(ReadSettings, CommonConfig):
    """The keys of `dote ingest`."""

    topology: str | None = key(f"{TOPOLOGY_HELP}; with append=true, only if it has changed", default=None)
    demands: str | None = key(DEMANDS_HELP, default=None)
    dataset: str | None = key(NEW_DATASET_HELP, default=None)
    append: bool = key("add to the dataset, as its next version", default=False)

    def __post_init__(self) -> None:
        if self.append and not (self.dataset and (self.topology or self.demands)):
            raise ValueError("append=true needs dataset=NAME, and demands=FILE or topology=FILE")
        if not self.append and not (self.topology and self.demands):
            raise ValueError("ingest needs topology=FILE and demands=FILE")


@settings
class SynthConfig(ReadSettings, CommonConfig):
    """The keys of `dote synth`."""

    topology: str = key(TOPOLOGY_HELP)
    matrices: int = key("how many matrices to make, 5 minutes apart unless interval= is set", default=2016, ge=1)
    dataset: str | None = key(NEW_DATASET_HELP, default=None)
    synth: SynthSettings = key("", default_factory=SynthSettings)


@settings
class InspectConfig(ReadSettings, CommonConfig):
    """The keys of `dote inspect`."""

    dataset: str | None = key(DATASET_HELP, default=None)
    topology: str | None = key(f"{TOPOLOGY_HELP}, instead of a dataset", default=None)
    demands: str | None = key(f"{DEMANDS_HELP}, to look at without storing it", default=None)

    def __post_init__(self) -> None:
        if bool(self.dataset) == bool(self.topology) or (self.dataset and self.demands):
            raise ValueError("inspect takes either dataset=NAME, or topology=FILE with or without demands=FILE")


@settings
class OracleConfig(ProblemConfig):
    """The keys of `dote oracle`."""

    out: str = key("the file for the columns time,optimum,bound")
    every: int = key(f"{EVERY_HELP} of the trace", default=1, ge=1)
