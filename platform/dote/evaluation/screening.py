"""The screening of the windows that the schemes read, and how often it finds something."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Floats, Ints, fingerprint
from dote.routing.screening import Screener
from dote.routing.settings import ScreenMode
from dote.traffic.trace import Trace


@dataclass(frozen=True)
class ScreeningFigures:
    """What screening found in the windows of the scored times.

    Attributes:
        mode: `warn` or `repair`.
        windows: How many were screened.
        suspected: Those with a reading that looks false.
        changed: Those that the schemes read with a reading replaced, which is none under `warn`.
    """

    mode: ScreenMode
    windows: int
    suspected: int
    changed: int


@dataclass(frozen=True, eq=False)
class WindowScreen:
    """A screener, and the length of the windows that it judges. That is the policy's, even if a scheme reads fewer."""

    screener: Screener
    history: int

    @property
    def key(self) -> str:
        return fingerprint(self.screener.usual, str(self.history))

    def repaired(self, windows_bps: Floats) -> Floats:
        """Return the windows, which may be longer, with their last `history` matrices repaired."""
        screening = self.screener.screen(windows_bps[:, -self.history :])
        if not screening.changed.any():
            return windows_bps
        return np.concatenate([windows_bps[:, : -self.history], screening.repaired_bps], axis=1)

    def figures(self, mode: ScreenMode, trace: Trace, targets: Ints, delay: int) -> ScreeningFigures:
        suspected = changed = 0
        for block in trace.blocks(targets, self.history):
            screening = self.screener.screen(trace.windows(block - delay, self.history))
            suspected, changed = suspected + int(screening.suspected.sum()), changed + int(screening.changed.sum())
        return ScreeningFigures(mode, len(targets), suspected, changed if mode == "repair" else 0)
