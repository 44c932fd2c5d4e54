"""Charts of the ratio against stretch and against churn."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dote.core.arrays import Floats
from dote.evaluation.reporting.charts import COLOURS, styled
from dote.evaluation.results import Evaluation
from dote.evaluation.scenarios.tradeoff import TradeoffFigures

_MARKERS = "osD^vPX<>"
_BEHIND_LABEL = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
_LINEAR_GAP = 0.02  # further from the optimum, the axis is logarithmic in the gap
_WIDE_GAP, _WIDE_FACTOR = 0.25, 5  # it is used if the worst gap is beyond both this and this many times the best
_TICK_GAPS = 0, 1, 0.1, 9, 0.01, 0.5, 0.05, 4, 0.2, 0.02, 2, 19, 49, 99, 999  # the roundest first
_LEAST_TICK_DISTANCE = 0.07  # as a share of the axis


def scheme_points(evaluation: Evaluation, order: Sequence[str]) -> Axes:
    """Plot a point for each scheme, and return the first of the two panels."""
    by_stretch, by_churn = _panels()
    means = np.array([evaluation.summaries[name].mean for name in order])
    for place, (name, colour, marker) in enumerate(zip(order, cycle(COLOURS), cycle(_MARKERS))):
        details = evaluation.details[name]
        # Only the first is filled, so that points that coincide all show.
        style: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none" if place else "full"}
        style |= {"markersize": 9, "markeredgewidth": 1.6, "linestyle": "", "clip_on": False}
        by_stretch.plot(details.stretch, means[place], label=name, **style)
        if details.churn is not None:
            by_churn.plot(details.churn, means[place], **style)
    gaps = abs(means - 1)
    if gaps.max() > max(_WIDE_GAP, _WIDE_FACTOR * gaps.min()):
        _spread_near_optimum(by_stretch, means)
    else:
        by_stretch.update_datalim([(evaluation.details[order[0]].stretch, 1)])
    return _finished(by_stretch, by_churn)


def cost_curves(points: Sequence[TradeoffFigures]) -> Axes:
    """Plot a curve for each cost, with its value beside each point, and return the first of the two panels."""
    panels, texts = _panels(), []
    for axes, figure, label in zip(panels, ("stretch", "churn"), ("in force", None), strict=True):
        axes.set_title(f"as operable.{figure}_cost varies", fontsize="medium")
        curve = [point for point in points if point.varied == f"{figure}_cost" and getattr(point, figure) is not None]
        places = np.reshape([(getattr(point, figure), point.ratio.mean) for point in curve], (-1, 2))
        own = places[[point.in_force for point in curve]]
        axes.plot(*places.T, marker="o", markersize=5, linewidth=1.5)
        axes.plot(*own.T, marker="o", markersize=11, fillstyle="none", linestyle="", markeredgewidth=2, label=label)
        texts.append([f"{getattr(point, point.varied):g}" for point in curve])
    _finished(*panels)
    for axes, costs in zip(panels, texts, strict=True):
        _label(axes, costs)
    return panels[0]


def _panels() -> tuple[Axes, Axes]:
    by_stretch, by_churn = Figure(figsize=(9, 3.8), layout="constrained").subplots(1, 2, sharey=True)
    by_churn.xaxis.set_major_formatter(PercentFormatter(1))
    by_stretch.ticklabel_format(useOffset=False)
    return styled(by_stretch, "Stretch", "Mean ratio to the optimum"), styled(by_churn, "Churn", "")


def _finished(by_stretch: Axes, by_churn: Axes) -> Axes:
    for axes in by_stretch, by_churn:
        axes.margins(0.14)
        axes.locator_params("x", nbins=5)
    most = max(by_churn.get_xlim()[1], 1e-3)
    by_churn.set_xlim(-0.05 * most, most)
    return by_stretch


def _label(axes: Axes, texts: Sequence[str]) -> None:
    """Write a text beside each point of the first line. Points that nearly coincide share one label."""
    places = np.column_stack(axes.lines[0].get_data())
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    shares, groups = places / [right - left, top - bottom], dict[int, list[str]]()
    for point, text in enumerate(texts):
        first = next((first for first in groups if (abs(shares[point] - shares[first]) < [0.1, 0.05]).all()), point)
        groups.setdefault(first, []).append(text)
    for first, group in groups.items():
        text = group[0] if len(group) == 1 else f"{group[0]}–{group[-1]}"
        axes.annotate(
            text, places[first], xytext=(7, 6), textcoords="offset points", fontsize="small", bbox=_BEHIND_LABEL
        )


def _spread_near_optimum(axes: Axes, ratios: Floats) -> None:
    """Make the ratio's axis logarithmic in the gap, so that a poor scheme does not squeeze the good ones together."""

    def warp(ratio: Floats) -> Floats:
        return np.asarray(np.arcsinh((ratio - 1) / _LINEAR_GAP))

    def unwarp(place: Floats) -> Floats:
        return np.asarray(1 + _LINEAR_GAP * np.sinh(place))

    places = warp(np.append(ratios, 1))
    span, ticks = np.ptp(places), list[float]()
    low, high = unwarp(np.array([places.min() - 0.05 * span, places.max() + 0.05 * span]))
    for tick in (1 + sign * gap for gap in _TICK_GAPS for sign in (1, -1)):
        distances = abs(warp(np.array(ticks)) - warp(np.array(tick)))
        if max(low, 0) <= tick <= high and (distances >= _LEAST_TICK_DISTANCE * span).all():
            ticks.append(tick)
    axes.set_yscale("function", functions=(warp, unwarp))
    axes.set_yticks(sorted(ticks), [f"{tick:g}" for tick in sorted(ticks)])
    axes.set_ylim(low, high)
