"""The noise scenario (paper, appendix D): each demand times an independent U[1 − α, 1 + α]."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from dote.core.arrays import Floats, spread
from dote.evaluation.scenarios.jobs import ScenarioInputs
from dote.evaluation.scenarios.variations import ScenarioScheme, Variation, run_variations
from dote.evaluation.scoring import Summary
from dote.evaluation.settings import NoiseSettings
from dote.routing.objective import HasObjective, Objective
from dote.traffic.windows import stretches

_TUNNELS_PER_ALPHA = 2**20  # times × tunnels, which bounds the LP work
_TIMES = 2, 256
_STRETCH_TIMES = 16


@dataclass(frozen=True)
class NoiseFigures:
    """One scheme's ratios at one level of noise."""

    alpha: float
    scheme: str
    ratio: Summary


@dataclass(frozen=True, eq=False)
class Noise(HasObjective):
    """The results of the noise scenario."""

    objective: Objective
    noisy_history: bool
    ratios: dict[float, dict[str, Floats]]  # for each α, from 0 up, and each scheme: times

    @cached_property
    def figures(self) -> list[NoiseFigures]:
        return [
            NoiseFigures(alpha, scheme, Summary.of(self.objective, ratio))
            for alpha, schemes in self.ratios.items()
            for scheme, ratio in schemes.items()
        ]


def run_noise(inputs: ScenarioInputs, options: NoiseSettings) -> Noise:
    """Score every scheme at each α and at 0, on the same times. The optimum is that of the noisy matrix."""
    fewest, most = _TIMES
    times = options.times or min(max(_TUNNELS_PER_ALPHA // len(inputs.problem.tunnels), fewest), most)
    alphas = sorted({0.0, *options.alphas})
    targets = stretches(inputs.targets, times, _STRETCH_TIMES) if inputs.logs else spread(inputs.targets, times)
    variations = [Variation(targets, alpha=alpha, noisy_history=options.history, lasts=True) for alpha in alphas]
    schemes = [ScenarioScheme(named.name, named) for named in inputs.schemes]
    results = run_variations(inputs, "Adding noise", variations, schemes)
    ratios = [{scheme.name: scores.ratios(scheme.name) for scheme in schemes} for scores in results]
    return Noise(inputs.problem.objective, options.history, dict(zip(alphas, ratios, strict=True)))
