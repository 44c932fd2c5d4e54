"""An earlier routing, pinned shares and failed links, as an operator spells them."""

import pytest

from dote.core.errors import InputError
from dote.formats.readers.routing_table import read_shares, read_splits
from dote.formats.tabular.names import NodeNames
from support import both_ways, figure_2


@pytest.fixture
def table(tmp_path):
    def written(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return str(tmp_path / "table.csv")

    return written


def test_paths_are_spelled_as_freely_as_in_a_file_of_tunnels(table, caplog):
    path = table("path,split", "a>d,0.75", "A > C > D,0.25", "B->C->D,1", "B>Gone>D,0")
    assert read_splits(path, figure_2()).tolist() == [0.75, 0.25, 0, 1]
    assert not caplog.text
    with pytest.raises(InputError, match="line 3: the path A>D is also at line 2"):
        read_splits(table("path,split", "A>D,0.5", "a>d,0.5"), figure_2())
    with pytest.raises(InputError, match="line 2: the path B>Gone>D carries traffic"):
        read_splits(table("path,split", "B>Gone>D,1"), figure_2())


def test_a_pair_with_no_row_draws_a_warning_and_an_unroutable_one_does_not(table, caplog):
    assert read_splits(table("path,split", "A>D,1", "B>D,0"), figure_2()).tolist() == [1, 0, 0, 0]
    assert not caplog.text
    read_splits(table("path,split", "A>D,1"), figure_2())
    assert "has no row for B>D" in caplog.text


def test_shares_may_spell_nodes_in_another_case(table):
    assert read_shares(table("source,target,share", "b,d,0.5"), figure_2(), 0.1).tolist() == [0.1, 0.5]
    assert read_shares(table("source,target,share", "B,D,0.5"), figure_2(), 0).tolist() == [0, 0.5]
    with pytest.raises(InputError, match="line 2: the topology has no node 'X'"):
        read_shares(table("source,target,share", "B,X,0.5"), figure_2(), 0.1)


def test_a_link_is_found_whatever_its_case_accents_and_colons():
    names = NodeNames(both_ways([("São Paulo", "R:1"), ("R:1", "C")]))
    assert names.link("Sa\u0303o Paulo : r:1") == ("São Paulo", "R:1")
    assert NodeNames(figure_2().topology).link("D:A") == ("D", "A")
    for text, cause in [("R:1:X", "no node 'X'"), ("C:São Paulo", "no link"), ("São Paulo", "has a comma")]:
        with pytest.raises(InputError, match=cause):
            names.link(text)
    with pytest.raises(InputError, match="does not name one link"):
        NodeNames(both_ways([("A", "B:C"), ("A:B", "C")])).link("A:B:C")


def test_percentages(table):
    assert read_splits(table("path;split", "A>D;87,5 %", "A>C>D;12,5 %"), figure_2()).tolist() == [0.875, 0.125, 0, 0]
    shares = table("source,target,share (%)", "A,D,0.5", "B,D,25%")
    assert read_shares(shares, figure_2(), 0).tolist() == [0.005, 0.25]
