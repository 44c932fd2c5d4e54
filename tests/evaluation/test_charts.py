import numpy as np
import pytest

from dote.evaluation.reporting import charts
from dote.evaluation.reporting.boxes import Scale
from dote.evaluation.reporting.linkmap import SIZE, LinkMap, layout
from support import both_ways, times_of


def test_labels_are_neither_hidden_nor_read_as_formulas():
    names = ["_edge", r"$\nosuch$"]
    axes = charts.distribution(dict.fromkeys(names, np.array([1, 1.5])))
    axes.fill_between([1, 2], 0, 1)
    charts.svg(axes)
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == names


def test_box_marks_count_from_the_good_end():
    ratio = np.linspace(0, 1, 101)
    assert Scale("mlu", 1, 2).box(1 + ratio) == pytest.approx(
        {"best": 0, "p25": 25, "p50": 50, "p75": 75, "p90": 90, "p99": 99, "worst": 100, "runs_off": False}
    )
    assert Scale("flow", 0, 1).box(ratio)["p90"] == pytest.approx(10)


def test_one_faulty_time_does_not_flatten_the_boxes():
    ratio = np.r_[np.linspace(1, 1.2, 999), 500]
    box = Scale.of("mlu", [ratio]).box(ratio)
    assert box["p75"] - box["p25"] > 40
    assert box["runs_off"]


@pytest.mark.parametrize("high", [1.011, 1.3, 2.9, 3.1, 3.9, 8, 500, 1e9])
@pytest.mark.parametrize("low", [0.4, 1])
def test_a_ratio_axis_has_several_ticks_with_room_between_them(low, high):
    scale = Scale("mlu", low, high)
    labels, places = zip(*scale.ticks, strict=True)
    assert len(places) >= 4
    assert np.diff(places).min() > 8
    assert [scale.place(float(label)) for label in labels] == pytest.approx(places, abs=0.02)


def test_the_charts_of_wide_ratios_have_ticks_between_1_and_2():
    ratios = {"policy": np.array([1, 1.1, 3.5])}
    for axis in charts.distribution(ratios).xaxis, charts.timeline(times_of(3), 300, ratios).yaxis:
        assert {1, 1.2, 1.5, 2, 3} <= set(axis.get_ticklocs())


@pytest.mark.parametrize("links", [["AB"], ["AB", "BC", "CD"], ["AB", "AC", "AD", "AE", "AF"], ["AB", "CD"]])
def test_the_map_keeps_nodes_apart_and_inside_it(links):
    points = layout(both_ways(links))
    assert ((points > 0) & (points < SIZE)).all()
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    assert distances[np.triu_indices(len(points), 1)].min() > 60


def test_the_map_names_the_busiest_direction():
    busiest, other = LinkMap.of(both_ways(["AB"]), np.array([[0.1, 0.8], [0.1, 0.8], [0.1, 0.8], [0.3, 0.2]])).busiest
    assert (busiest.name, busiest.mean, busiest.p95, busiest.fullest_share) == ("B>A", pytest.approx(0.65), 0.8, 0.75)
    assert (other.name, other.fullest_share) == ("A>B", 0.25)
