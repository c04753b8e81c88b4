import pandapower as pp
import pytest

from grids.cases import four_bus, ieee33
from grids.errors import GridError
from grids.grid import Grid
from grids.loading import load_grid


@pytest.mark.parametrize("name", ["ieee30", "case30", "ieee33", "case33bw", "four_bus"])
def test_buses_count_from_one(name):
    grid = load_grid(name)
    assert grid.bus(1) == grid.bus("1") == 0
    with pytest.raises(GridError, match=r"no bus 0.*Its buses are 1, 2"):
        grid.bus(0)


def test_a_file_keeps_its_own_bus_names(tmp_path):
    net = four_bus()
    net.bus["name"] = ["Mill", "Dock", "Town", "Farm"]
    pp.to_json(net, tmp_path / "mine.json")
    grid = load_grid(str(tmp_path / "mine.json"))
    assert (grid.bus("Town"), grid.load_mw) == (2, pytest.approx(3.6))
    with pytest.raises(GridError, match="Did you mean 'Town'"):
        grid.bus("town")


def test_an_island_is_left_out_and_named():
    net = ieee33()
    net.line.loc[15, "in_service"] = False
    grid = Grid("cut", net)
    assert grid.load_mw == pytest.approx(3.715 - 0.06 - 0.09)
    assert "bus 17, 18 has no path to a slack bus" in grid.notes[0]


def test_an_island_is_refused_as_a_site():
    net = four_bus()
    pp.create_bus(net, 10, name=5)
    with pytest.raises(GridError, match="bus 5 of spur has no path"):
        Grid("spur", net).bus(5)


@pytest.mark.parametrize("content", ["", "{}", "[1, 2]", "bus,load"])
def test_a_file_that_is_no_network_is_refused(tmp_path, content):
    (tmp_path / "grid.json").write_text(content)
    with pytest.raises(GridError, match="not a pandapower network"):
        load_grid(str(tmp_path / "grid.json"))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(GridError, match="Did you mean 'ieee30'"):
        load_grid("iee30")


@pytest.mark.parametrize("hertz", [None, float("nan"), "50"])
def test_a_network_without_a_frequency_is_refused(hertz):
    net = four_bus()
    net.f_hz = hertz
    with pytest.raises(GridError, match=r"f_hz is .* Make it a positive number"):
        Grid("still", net)
