"""The settings of synthetic traffic."""

from datetime import UTC, datetime

from dote.core.identity import identified
from dote.core.settings import key, settings


@identified(
    "SynthSettings",
    "start load spread daily weekly time_zones_h node_noise node_noise_s pair_noise bursts burst_factor burst_s "
    "drift shift_at shift",
)
@settings
class SynthSettings:
    """The `synth.*` keys, which shape synthetic traffic."""

    start: str = key("the first matrix's time, in ISO 8601", default="2024-01-01T00:00:00Z")
    load: float = key("about the best MLU of the mean matrix; above 1 it does not fit", default=0.4, ge=1e-6, le=1e6)
    spread: float = key("how unequal nodes are: the deviation of their log size", default=0.5, ge=0, le=3)
    daily: float = key("the daily cycle's swing to each side of the mean, as a share", default=0.3, ge=0, lt=1)
    weekly: float = key("the weekly cycle's swing to each side of the mean, as a share", default=0.1, ge=0, lt=1)
    time_zones_h: float = key("the hours over which the nodes' peaks are spread", default=6.0, ge=0, le=24)
    node_noise: float = key("the log deviation of noise shared by a node's pairs", default=0.15, ge=0, le=2)
    node_noise_s: float = key("the time in which that noise's correlation falls to 1/e", default=7200.0, ge=0)
    pair_noise: float = key("multiplies each value by an independent U[1 - x, 1 + x]", default=0.25, ge=0, le=1)
    bursts: float = key("the share of the time that each pair spends in a burst", default=0.0, ge=0, le=0.5)
    burst_factor: float = key("what a burst multiplies a pair's demand by", default=5.0, ge=1, le=1000)
    burst_s: float = key("a burst's mean length; 0 makes each time independent", default=900.0, ge=0)
    drift: float = key("gradual drift: the deviation of a week's change in a node's log size", default=0.0, ge=0, le=2)
    shift_at: int | None = key("the matrix, counted from 0, at which the pattern changes at once", default=None, ge=0)
    shift: float = key("the share of all traffic that then moves to a few light pairs", default=0.5, ge=0, le=1)

    def __post_init__(self) -> None:
        self.start_s()

    def start_s(self) -> int:
        """Return `start` in seconds since 1970. A time without a zone is UTC."""
        try:
            time = datetime.fromisoformat(self.start)
        except ValueError:
            raise ValueError(f"synth.start is {self.start!r}, which is not a time such as 2024-01-01T00:00") from None
        if time.microsecond:
            raise ValueError(f"synth.start is {self.start!r}, and times are whole seconds")
        return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())
