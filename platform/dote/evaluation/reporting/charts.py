"""Charts as SVG, drawn without pyplot so that no window system or global state is involved."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dote.core.arrays import Floats, Times
from dote.evaluation.reporting.ticks import logarithmic_ticks

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#7f7f7f", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MOST_POINTS = 400
_UNNAMED = re.compile(r"(_child[0-9]+|_container[0-9]+|_nolegend_)?")


def new_chart(x_label: str, y_label: str, height: float = 3.4) -> Axes:
    return styled(Figure(figsize=(9, height), layout="constrained").add_subplot(), x_label, y_label)


def styled(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.grid(color="#e6e6e6", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_prop_cycle(color=COLOURS * 2, linestyle=["-"] * len(COLOURS) + ["--"] * len(COLOURS))
    return axes


def svg(axes: Axes) -> bytes:
    figure = axes.get_figure(root=True)
    assert figure is not None
    _add_legend(figure)
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "dote"}):
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return image.getvalue()


def _add_legend(figure: Figure) -> None:
    """Add a legend with literal labels. Matplotlib would hide one that starts with `_`, and typeset `$…$`."""
    drawn: list[Any] = [
        part for axes in figure.axes for part in (*axes.lines, *axes.patches, *axes.collections, *axes.containers)
    ]
    named = [(part, label) for part in drawn if not _UNNAMED.fullmatch(label := str(part.get_label() or ""))]
    if named and not figure.legends:
        legend = figure.legend(
            [part for part, _ in named], ["-"] * len(named), loc="outside right upper", frameon=False
        )
        for text, (_, label) in zip(legend.get_texts(), named, strict=True):
            text.set(text=label, parse_math=False)


def data_uri(axes: Axes) -> str:
    """Return the chart as the source of an `img`, in which a browser runs no script and fetches nothing."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg(axes)).decode()


def distribution(ratios: Mapping[str, Floats]) -> Axes:
    axes = new_chart("Ratio to the optimum", "Share of times at or below")
    shares = np.linspace(0, 1, _MOST_POINTS)
    for name, ratio in ratios.items():
        axes.plot(np.quantile(ratio, shares), shares, label=name, linewidth=1.8)
    if _is_wide(ratios):
        axes.set_xscale("log")
        _label_logarithmic(axes.xaxis)
    return axes


def timeline(times: Times, interval_s: int, ratios: Mapping[str, Floats]) -> Axes:
    """Plot mean ratios over equal periods, with each period's range shaded. One with no score leaves a break."""
    seconds = (times - times[0]).astype(np.int64)
    period_s = max(interval_s, 1) * -(-(int(seconds[-1]) // max(interval_s, 1) + 1) // _MOST_POINTS)
    periods, starts = np.unique(seconds // period_s, return_index=True)
    when = times[0] + np.arange(periods[-1] + 1) * period_s
    axes = new_chart("Time (UTC)", "Ratio to the optimum")
    for place, (name, ratio) in enumerate(ratios.items()):
        mean, low, high = np.full((3, len(when)), np.nan)
        mean[periods] = np.add.reduceat(ratio, starts) / np.diff([*starts, len(ratio)])
        low[periods], high[periods] = np.minimum.reduceat(ratio, starts), np.maximum.reduceat(ratio, starts)
        (line,) = axes.plot(when, mean, label=name, linewidth=1.1, marker=".", markersize=1.5, zorder=40 - place)
        axes.fill_between(when, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    if _is_wide(ratios):
        axes.set_yscale("log")
        _label_logarithmic(axes.yaxis)
    date_axis(axes)
    return axes


def _is_wide(ratios: Mapping[str, Floats]) -> bool:
    return bool(max(ratio.max() for ratio in ratios.values()) > 3)


def _label_logarithmic(axis: Axis) -> None:
    ticks = logarithmic_ticks(*axis.get_view_interval())
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def curves(x_label: str, y_label: str, x: Floats, lines: Mapping[str, Floats], *, marked: bool = False) -> Axes:
    """Plot a line for each name. With `marked`, each x gets a point and, if there are few, a tick."""
    axes = new_chart(x_label, y_label, height=2.8)
    for name, y in lines.items():
        axes.plot(x, y, label=name, linewidth=1.8, marker="o" if marked else "", markersize=4)
    if marked and len(x) <= 16:
        axes.set_xticks(x)
    axes.ticklabel_format(useOffset=False)
    return axes


def date_axis(axes: Axes) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
