import json
import random
import re
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl
from scipy.io import savemat
from scipy.optimize import fsolve
from worlds import shared_file

import cosim
from grids.cases import four_bus
from grids.errors import GridError
from grids.loading import load_grid
from grids.power_flow import power_flow

# A step-up transformer with a tap and charging, an idle unit, and two units on one bus.
CASE = {
    "baseMVA": 100,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [5, 1, 90, 30, 0, 4, 1, 1, 0, 110, 1, 1.1, 0.95],
        [7, 2, 10, 5, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
    ],
    "gen": [
        [1, 0, 0, 99, -99, 1.02, 100, 1, 200, 5],
        [7, 50, 0, 99, -99, 1.01, 100, 0, 70, 0],
        [7, 20, 0, 99, -99, 1.01, 100, 1, 40, 2],
        [7, 10, 0, 99, -99, 1.01, 100, 1, 30, 1],
    ],
    "branch": [
        [1, 5, 0.01, 0.08, 0.04, 150, 0, 0, 0.97, 0, 1],
        [5, 7, 0.02, 0.1, 0.05, 0, 0, 0, 0, 0, 1],
    ],
    "gencost": [
        [2, 0, 0, 3, 0.02, 20, 7, 0],
        [2, 0, 0, 3, 9, 9, 9, 0],
        [2, 0, 0, 2, 30, 4, 0, 0],
        [1, 0, 0, 2, 0, 10, 30, 1210],
    ],
}


def script(tmp_path, ending=""):
    text = "function c = three\n%{\nc.baseMVA = 1;\n%}\nc.version = '2'; c.baseMVA = 100;\n"
    for name in ("bus", "gen", "branch", "gencost"):
        rows = "; % it's a row\n".join(" ".join(map(str, row)) for row in CASE[name])
        text += f"c.{name} = [\n{rows}\n];\n"
    (tmp_path / "three.m").write_text(text + "c.bus_name = {'a;%'; 'b'; 'c'};\n" + ending)
    return str(tmp_path / "three.m")


def voltages_by_matpower_equations():
    admittance = np.diag([0, 0.04j, 0])
    for start, row in enumerate(CASE["branch"]):
        series, tap = 1 / complex(row[2], row[3]), row[8] or 1
        own = series + 0.5j * row[4]
        ends = slice(start, start + 2)
        admittance[ends, ends] += [[own / tap**2, -series / tap], [-series / tap, own]]

    def mismatch(x):
        voltage = np.array([1.02, x[0] * np.exp(1j * x[1]), 1.01 * np.exp(1j * x[2])])
        power = voltage * np.conj(admittance @ voltage)
        return [power[1].real + 0.9, power[1].imag + 0.3, power[2].real - 0.2]

    return [1.02, fsolve(mismatch, [1, 0, 0])[0], 1.01]


@pytest.mark.parametrize("form", ["m", "mat"])
def test_a_case_keeps_its_equations_limits_and_costs(tmp_path, form):
    savemat(tmp_path / "three.mat", {"mpc": CASE})
    grid = load_grid(script(tmp_path) if form == "m" else str(tmp_path / "three.mat"))
    flow = power_flow(grid).solve(1.0, np.zeros(3))
    assert flow.voltage_pu == pytest.approx(voltages_by_matpower_equations(), abs=1e-6)
    assert (grid.bus_names, grid.min_voltage_pu[1]) == (["1", "5", "7"], 0.95)
    assert (grid.units.min_mw.tolist(), grid.units.max_mw.tolist()) == ([2, 1, 5], [40, 30, 200])
    np.testing.assert_allclose(grid.units.cost, [[4, 30, 0], [10, 40, 0], [7, 20, 0.02]], atol=1e-9)


def test_conversions_after_the_tables_are_worked_out(tmp_path):
    ending = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
        PD, QD] = idx_bus;
    kilo = c.baseMVA^2 / 10;  pf = 0.8;
    c.bus(:, [PD QD]) = c.bus(:, [PD, QD]) / kilo;
    c.bus(:, QD) = c.bus(:, PD) * sin(acos(pf));
    """
    grid = load_grid(script(tmp_path, ending))
    assert (grid.load_mw, grid.net.load.q_mvar.sum()) == pytest.approx((0.1, 0.06))


@pytest.mark.parametrize(
    "ending",
    [
        "c = scale_load(2, c);",
        "if 0, c.baseMVA = 1; end",
        "x = open('made', 'w');",
        "c.bus(9, 3) = 1;",
    ],
)
def test_any_other_statement_is_refused(tmp_path, ending):
    with pytest.raises(GridError, match=r"three\.m, line 28: cannot read .* savecase"):
        load_grid(script(tmp_path, ending))


@pytest.mark.parametrize("place", ["top", "cell", "option"])
def test_json_imports_nothing_that_it_names(tmp_path, monkeypatch, place):
    (tmp_path / "planted.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "function", "_object": "anything"}
    document = json.loads(pp.to_json(four_bus()))
    bus = document["_object"]["bus"]
    if place == "cell":
        table = json.loads(bus["_object"])
        table["data"][0][0] = planted
        bus["_object"] = json.dumps(table)
    else:
        (document["_object"] if place == "top" else bus["dtype"])["name"] = planted
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(GridError, match="holds an object of planted"):
        load_grid(str(tmp_path / "net.json"))
    assert "planted" not in sys.modules


def test_json_opens_no_other_file(tmp_path):
    document = json.loads(pp.to_json(four_bus()))
    (tmp_path / "bus.json").write_text(document["_object"]["bus"]["_object"])
    document["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(GridError, match="not a pandapower network"):
        load_grid(str(tmp_path / "net.json"))


def test_controllers_and_costs_in_pieces_are_noted_in_the_result(tmp_path):
    net = four_bus()
    ConstControl(net, "load", "p_mw", 0)
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 10], [1, 2, 30]])
    pp.to_json(net, str(tmp_path / "net.json"))
    assert load_grid(str(tmp_path / "net.json")).units.cost[0] @ [1, 2, 4] == pytest.approx(
        40, abs=2
    )
    world = {"grid": {"network": str(tmp_path / "net.json")}, "time": {"days": 0.1}}
    notes = " ".join(cosim.run(world).summary["notes"])
    assert "controllers are not run" in notes
    assert "nearest quadratic" in notes


@pytest.mark.parametrize(
    ("name", "load_mw", "lowest_pu"),
    [("case30", 189.2, 0.9606), ("case118", 4242, 0.9430), ("case33bw", 3.715, 0.9131)],
)
def test_published_cases(name, load_mw, lowest_pu):
    facts = cosim.inspect(shared_file(f"data/matpower/{name}.m"))
    assert (facts["load_mw"], round(facts["min_voltage_pu"], 4)) == (load_mw, lowest_pu)


@pytest.mark.parametrize(
    "ending", ["\t%{\nc.baseMVA = 1;\n\t%}", "function c = other\nc.baseMVA = 1;"]
)
def test_what_matlab_would_not_run_changes_nothing(tmp_path, ending):
    assert load_grid(script(tmp_path, ending)).net.sn_mva == 100


def test_costs_cannot_slip_to_other_units(tmp_path):
    savemat(tmp_path / "three.mat", {"mpc": CASE | {"gen": CASE["gen"][:1] + CASE["gen"][2:]}})
    with pytest.raises(GridError, match="gencost has 4 rows"):
        load_grid(str(tmp_path / "three.mat"))


def test_a_load_without_power_is_refused_and_a_motor_noted(tmp_path):
    net = four_bus()
    pp.create_motor(net, 1, pn_mech_mw=0.1, cos_phi=0.9)
    pp.to_json(net, str(tmp_path / "motor.json"))
    assert "each motor keeps its set power" in cosim.inspect(tmp_path / "motor.json")["notes"][0]
    net.load.loc[2, "p_mw"] = np.nan
    pp.to_json(net, str(tmp_path / "gap.json"))
    with pytest.raises(cosim.InputError, match="load 2 lacks a power"):
        cosim.inspect(tmp_path / "gap.json")


def test_no_damage_to_a_case_gives_a_traceback(tmp_path, rounds=40):
    luck, refused = random.Random(0), 0
    parts = re.split(r"(\s)", Path(script(tmp_path)).read_text())
    for number in range(rounds):
        changed = list(parts)
        changed[luck.randrange(0, len(parts), 2)] = luck.choice(
            ["", "0", "-1", "NaN", "Inf", "1e30", "x", "]", "(", "4", "'"]
        )
        (file := tmp_path / f"case{number}.m").write_text("".join(changed))
        try:
            json.dumps(cosim.inspect(file), allow_nan=False)
        except cosim.InputError as error:
            refused += 1
            assert file.stem in str(error)
    assert 0 < refused < rounds
