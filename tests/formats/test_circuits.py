"""Topologies as operators keep them: circuits, with a direction or none, a status, and several speeds."""

import shlex

import networkx as nx
import pytest

from dote.core.errors import InputError
from dote.formats.in_memory import read_inputs
from dote.formats.read import read_capacities
from dote.formats.settings import ReadSettings
from support import both_ways

HEADER = "source,target,capacity\n"


def both(**rates):
    return {way: rate for link, rate in rates.items() for way in (tuple(link), tuple(link[::-1]))}


def test_undirected_rows_add_up_from_either_end(links_in, saved, caplog):
    text = HEADER + "A,B,1\nB,A,2\nB,C,4\n"
    assert links_in(text, directed=False) == links_in(text, directed=False, mirror=True) == both(AB=3, BC=4)
    assert "directed=" not in caplog.text
    assert read_capacities(saved(text), both_ways(["AB", "BC"]), ReadSettings(directed=False)) == both(AB=3, BC=4)


def test_mirroring_circuits_from_opposite_ends_names_the_key(links_in, caplog):
    text = HEADER + "A,B,1\nB,A,1\n"
    links_in(text, mirror=True, directed=True)
    assert not caplog.text
    assert links_in(text, mirror=True) == both(AB=1)
    assert "If each row is an undirected circuit, set directed=false" in caplog.text


def test_a_file_that_is_undirected_by_its_format_can_be_read_as_directed(links_in, caplog):
    lines = ["?SNDlib native format", "NODES (", "A", "B", "C", ")", "LINKS ("]
    lines += ["L1 ( A B ) 1 0 0 0 ( )", "L2 ( B A ) 2 0 0 0 ( )"]
    assert links_in("\n".join([*lines, ")"]), directed=True) == {("A", "B"): 1e6, ("B", "A"): 2e6}
    assert not caplog.text
    assert links_in("\n".join([*lines, ")"])) == both(AB=3e6)
    assert "counts twice. If each is one direction of a link, set directed=true" in caplog.text
    links_in("\n".join([*lines, "L3 ( B C ) 2 0 0 0 ( )", ")"]))
    assert "is undirected, and lists A:B in both directions" in caplog.text


def test_directed_overrides_a_graph_object_and_a_format_that_mirrors(links_in):
    graph = nx.DiGraph([("A", "B", {"capacity": 1})])
    assert read_inputs(graph, None, ReadSettings(directed=False))[0].capacities() == both(AB=1)
    assert links_in("0,1,5\n", directed=True) == {("0", "1"): 5}


@pytest.mark.parametrize(
    "sides",
    ["Side A,Side Z", "A-End,B-End", "A Location,Z Location", "a_side_site,z_side_site", "Local device,Remote device"],
)
def test_the_sides_of_a_circuit_are_its_ends(links_in, sides):
    assert links_in(f"CID,{sides},Commit rate (Kbps)\nx,A,B,2500000\n", mirror=True) == both(AB=2.5e9)


def test_both_sides_are_read_as_the_same_kind_of_place(links_in):
    text = "Device A,Router A,Router Z,Device Z,capacity\nd1,A,B,d2,1\n"
    assert links_in(text) == {("A", "B"): 1}


def test_a_bare_committed_rate_needs_its_unit(links_in):
    text = "Side A,Side Z,commit_rate\nA,B,1000000\n"
    with pytest.raises(InputError, match=r"often kept in kbit/s. Set capacity_unit="):
        links_in(text)
    assert links_in(text, capacity_unit="kbit/s") == {("A", "B"): 1e9}


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "Active", "Planned"),
        ("Circuit State", "In Service", "DECOMMISSIONED"),
        ("lifecycle", "live", "on order"),
        ("retired", "no", "yes"),
    ],
)
def test_circuits_that_are_not_in_service_are_refused_with_the_key_that_drops_them(links_in, name, good, bad):
    text = f"source,target,capacity,{name}\nA,B,1,{good}\nA,B,10,{bad}\n"
    with pytest.raises(InputError, match=f"line 3: 1 of 2 links may not be in service.*'{bad}'") as refusal:
        links_in(text)
    [word] = shlex.split(str(refusal.value).partition("Set ")[2].partition(" to count")[0])
    assert word.replace('"', "") == f"where.{name}={good}"
    assert links_in(text, where={name: good}) == {("A", "B"): 1}
    assert links_in(text, where={name: [good, bad]}) == {("A", "B"): 11}


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("ifOperStatus", "up(1)", "down(2)"),
        ("oper_status", "1", "2"),
        ("enabled", "true", "false"),
        ("status", "x", "y2"),
    ],
)
def test_circuits_that_are_down_or_of_an_unknown_status_count_with_a_warning(links_in, caplog, name, good, bad):
    assert links_in(f"source,target,capacity,{name}\nA,B,1,{good}\nB,A,2,{bad}\n") == {("A", "B"): 1, ("B", "A"): 2}
    assert "may not be in service" in caplog.text
    assert repr(bad) in caplog.text


def test_a_state_of_an_address_and_a_link_of_no_capacity_are_no_signs(links_in, saved, caplog):
    links_in("source,target,capacity,state\nA,B,1,TX\nB,A,1,OK\n")
    changes = saved("source,target,capacity,status\nA,B,0,retired\nB,A,0,down\n")
    assert read_capacities(changes, both_ways(["AB"]), ReadSettings()) == both(AB=0)
    assert "in service" not in caplog.text


@pytest.mark.parametrize(
    ("names", "fast", "slow"),
    [
        ("ifSpeed,ifHighSpeed", "4294967295,40000", "1544000,2"),
        ("ifHighSpeed,speed", "40000,1345294336", "2,1544000"),  # some agents wrap around
        ("speed,bandwidth_gbps", "4294967295,40", "1544000,"),
    ],
)
def test_another_column_gives_a_speed_beyond_32_bits(links_in, names, fast, slow):
    assert links_in(f"source,target,{names}\nA,B,{fast}\nB,A,{slow}\n") == {("A", "B"): 40e9, ("B", "A"): 1544e3}


@pytest.mark.parametrize(
    ("name", "speed"), [("speed", "4294967295"), ("speed_kbps", "4294967"), ("Gbps", "4.294967295")]
)
def test_a_speed_at_the_32_bit_ceiling_is_no_capacity(links_in, caplog, name, speed):
    text = f"source,target,{name}\nA,B,1 Gbit/s\nB,A,{speed}\n"
    with pytest.raises(InputError, match=r"line 3: 1 of 2 links have the speed 4294967295.*32-bit.*capacity="):
        links_in(text)
    assert links_in(text, capacity="40G") == {("A", "B"): 1e9, ("B", "A"): 40e9}
    assert "32-bit" in caplog.text


def test_a_speed_like_the_ceiling_draws_a_warning(links_in, caplog):
    assert links_in(HEADER + "A,B,4295M\n") == {("A", "B"): 4295e6}
    assert "may be a 32-bit ceiling" in caplog.text


def test_speeds_that_differ_are_not_chosen_between(links_in):
    text = "source,target,port speed,commit rate\nA,B,10G,2G\n"
    with pytest.raises(InputError, match=r"'port speed' has '10G', and 'commit rate' has '2G'.*columns.capacity="):
        links_in(text)
    assert links_in(text, columns={"capacity": "commit rate"}) == {("A", "B"): 2e9}


def test_another_column_fills_gaps_only_if_it_agrees_somewhere(links_in, caplog):
    assert links_in("source,target,capacity,speed\nA,B,1,1\nB,A,,2\n") == {("A", "B"): 1, ("B", "A"): 2}
    assert links_in("source,target,capacity,rate\nA,B,,3\nB,A,,4\n", capacity="9") == both(AB=9)
    assert "If 'rate' holds it" in caplog.text


def test_a_column_of_units_belongs_to_its_own_speed(links_in):
    assert links_in("source,target,speed,Speed Unit\nA,B,1,Gbps\nB,A,5,Mbps\n") == {("A", "B"): 1e9, ("B", "A"): 5e6}


def test_ids_that_became_floats_are_the_same_nodes(links_in):
    assert links_in(HEADER + "1,2.0,5\n2,1.0,5\n") == {("1", "2"): 5, ("2", "1"): 5}
    assert links_in(HEADER + "1.0,1.1,5\n") == {("1.0", "1.1"): 5}
