"""MATPOWER cases against the equations of its manual, solved here by SciPy."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.optimize import root
from worlds import shared_file

from grids.case_scripts import read_case_script
from grids.dc_model import dc_model
from grids.loading import grid_notes, load_grid
from grids.power_flow import ReferencePowerFlow, power_flow


class Equations:
    """The AC and DC flows of a case. Branches are in the grid's order: lines, then transformers."""

    def __init__(self, case):
        self.base, self.bus = float(np.ravel(case["baseMVA"])[0]), case["bus"]
        branch, gen = case["branch"], case["gen"][case["gen"][:, 7] > 0]
        is_line = np.isin(branch[:, 8], (0, 1)) & (branch[:, 9] == 0)
        self.branch = branch = np.vstack([branch[is_line], branch[~is_line]])
        self.start, self.end, self.at = (
            1.0 * (numbers[:, None] == self.bus[:, 0])
            for numbers in (branch[:, 0], branch[:, 1], gen[:, 0])
        )
        self.is_live = self.bus[:, 1] != 4
        self.is_on = branch[:, 10] * (self.start @ self.is_live) * (self.end @ self.is_live)
        self.ratio = np.where(branch[:, 8] == 0, 1, branch[:, 8])
        self.holds = self.at.any(axis=0) & np.isin(self.bus[:, 1], (2, 3))
        self.is_slack = self.holds & (self.bus[:, 1] == 3)
        self.is_slack[self.holds.argmax()] |= not self.is_slack.any()
        self.set_pu = np.ones(len(self.bus))
        self.set_pu[self.at.argmax(axis=1)] = gen[:, 5]
        self.fed = (gen[:, 1] + 1j * gen[:, 2]) @ self.at - self.bus[:, 2] - 1j * self.bus[:, 3]

    def ends_mva(self, voltage):
        branch = self.branch
        inner = self.start @ voltage / (self.ratio * np.exp(1j * np.radians(branch[:, 9])))
        outer = self.end @ voltage
        current = (inner - outer) / (branch[:, 2] + 1j * branch[:, 3])
        return [
            self.base * self.is_on * end * np.conj(sign * current + 0.5j * branch[:, 4] * end)
            for end, sign in ((inner, 1), (outer, -1))
        ]

    def ac(self, added_mw):
        """Voltages, and the loadings of the branches that have a rating."""
        turns, floats = self.is_live & ~self.is_slack, self.is_live & ~self.holds

        def voltage(unknowns):
            angle, size = np.radians(self.bus[:, 8]), self.set_pu.copy()
            angle[turns], size[floats] = np.split(unknowns, [turns.sum()])
            return size * np.exp(1j * angle)

        def mismatch(unknowns):
            first, second = self.ends_mva(at := voltage(unknowns))
            shunt = (self.bus[:, 4] - 1j * self.bus[:, 5]) * abs(at) ** 2
            miss = first @ self.start + second @ self.end + shunt + added_mw - self.fed
            return np.concatenate([miss.real[turns], miss.imag[floats]])

        start = np.concatenate([np.radians(self.bus[turns, 8]), self.bus[floats, 7]])
        found = root(mismatch, start, tol=1e-13).x
        assert np.abs(mismatch(found)).max() < 1e-5
        rating = np.where(self.branch[:, 5] > 0, self.branch[:, 5], np.inf)
        loading = 100 * np.abs(self.ends_mva(voltage(found))).max(axis=0) / rating
        return np.where(self.is_live, abs(voltage(found)), np.nan), loading

    def dc(self, added_mw):
        """A reactance of 0 is taken as the limit of a small one."""
        joins, turns = self.start - self.end, self.is_live & ~self.is_slack
        reactance = np.where(self.branch[:, 3] == 0, 1e-8, self.branch[:, 3])
        per_angle = self.base * self.is_on / reactance / self.ratio
        angle = np.radians(self.bus[:, 8]) * ~turns
        set_mw = per_angle * (joins @ angle - np.radians(self.branch[:, 9]))
        moved = per_angle[:, None] * joins[:, turns]
        left_mw = self.fed.real - self.bus[:, 4] - added_mw - set_mw @ joins
        return set_mw + moved @ np.linalg.solve(joins[:, turns].T @ moved, left_mw[turns])


def check(case, grid, dc_mw=1e-6):
    equations, units = Equations(case), grid.units
    vehicle_mw = np.zeros(len(grid.bus_names))
    vehicle_mw[np.flatnonzero(grid.supplied)[-2:]] = 0.01 * grid.load_mw
    fed_mw = np.bincount(units.bus, units.nominal_mw, len(vehicle_mw))
    for solver, added_mw in (
        (ReferencePowerFlow(grid), 0 * vehicle_mw),
        (power_flow(grid), vehicle_mw),
    ):
        voltage_pu, loading_percent = equations.ac(added_mw)
        flow = solver.solve(1.0, added_mw, units.following(1.0))
        assert flow.voltage_pu == pytest.approx(voltage_pu, abs=1e-6, nan_ok=True)
        assert flow.loading_percent == pytest.approx(loading_percent, abs=1e-3)
        flow_mw = dc_model(grid).flow_mw(grid.bus_load_mw + added_mw - fed_mw)
        assert flow_mw == pytest.approx(equations.dc(added_mw), abs=dc_mw)


def random_case(seed):
    """Eight buses of every type, with taps, shifts, shunts, idle parts and shared buses."""
    rng = np.random.default_rng(seed)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0.4, 1, 1.1, 0.9], (8, 1))
    bus[:, 0], bus[:4, 1] = rng.choice(np.arange(1, 99), 8, replace=False), (3, 2, 2, 2)
    bus[:, 2:6] = rng.uniform((-5, -5, 0, -5), (30, 10, 2, 5), (8, 4))
    gen = np.tile([0, 0, 0, np.inf, -np.inf, 1, 100, 1, 200, 15], (6, 1))
    gen[:, 0] = bus[[0, 1, 1, 2, 3, 5], 0]
    gen[:, [1, 2, 5]] = rng.uniform((5, -3, 0.99), (25, 3, 1.03), (6, 3))
    ends = [(at, (at + 1) % 7) for at in range(7)] + [(0, 4), (5, 2), (6, 3), (7, 4)]
    branch = np.zeros((11, 13))
    branch[:, :2], branch[:, 10] = bus[ends, 0], 1
    branch[:, 2:6] = rng.uniform((0.01, 0.04, -0.02, 20), (0.03, 0.1, 0.2, 90), (11, 4))
    branch[[1, 5, 7], 8], branch[[5, 8], 9] = rng.uniform(0.96, 1.04, 3), rng.uniform(-3, 3, 2)
    branch[[0, 7], 5] = branch[9, 10] = gen[4, 7] = 0
    return {"baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}


def grid_of(case, tmp_path):
    savemat(tmp_path / "case.mat", {"mpc": case})
    return load_grid(str(tmp_path / "case.mat"))


@pytest.mark.parametrize("oddity", ["none", "idle slack", "two slacks", "isolated bus", "resistor"])
def test_random_cases(oddity, tmp_path):
    case = random_case(len(oddity))
    match oddity:
        case "idle slack":
            case["gen"][0, 7] = 0
        case "two slacks":
            case["bus"][2, [1, 8]] = 3, -2
        case "isolated bus":
            case["bus"][7, 1] = 4
        case "resistor":
            case["branch"][[4, 5], 3] = 0
    check(case, grid_of(case, tmp_path), dc_mw=0.02 if oddity == "resistor" else 1e-6)


@pytest.mark.parametrize("name", ["case60nordic", "case16am"])
def test_published_cases(name):
    path = shared_file(f"data/matpower/{name}.m")
    grid = load_grid(str(path))
    check(read_case_script(path.read_text(errors="replace"), path), grid, dc_mw=1e-5)
    solver, nothing = power_flow(grid), np.zeros(len(grid.bus_names))
    assert all(solver.solve(scale, nothing) for scale in np.linspace(0.9, 1, 5))


def test_a_tiny_impedance_does_not_stop_convergence(tmp_path):
    case = random_case(0)
    case["branch"][10, 2:4] = 0, 1e-9
    grid = grid_of(case, tmp_path)
    solver = power_flow(grid)
    for scale in np.linspace(0.5, 1, 6):
        voltage_pu = solver.solve(scale, np.zeros(8)).voltage_pu
        assert voltage_pu[7] == pytest.approx(voltage_pu[4], abs=1e-8)


def test_what_is_not_used_is_named(tmp_path):
    case = random_case(0)
    case["gen"] = np.hstack([case["gen"], np.ones((6, 11))])
    case["branch"][0, [6, 12]] = 150, 30
    case["gencost"] = np.tile([2.0, 500, 0, 4, 1e-5, 0.01, 20, 5], (12, 1))
    case |= {"dcline": [[*case["bus"][:2, 0], 1, 40, 39]], "reserves": {"req": 20}}
    grid = grid_of(case, tmp_path)
    notes = " ".join(grid_notes(grid))
    for phrase in (
        *("rateB", "angle limits", "capability curves", "ramp rates", "participation", "start-up"),
        *("costs of reactive", "mpc.reserves", "DC lines, set to 40 MW", "last one's holds"),
        *("nearest quadratic", "rating is missing for 2"),
    ):
        assert phrase in notes
    assert grid.units.cost @ [1, 100, 100**2] == pytest.approx(2115, abs=5)


def test_the_first_version_of_the_format(tmp_path):
    case = random_case(0)
    text = "function [baseMVA, bus, gen, branch] = old\nbaseMVA = 100;\n"
    for name in ("bus", "gen", "branch"):
        text += f"{name} = [{';'.join(' '.join(map(str, row)) for row in case[name])}];\n"
    (tmp_path / "old.m").write_text(text)
    grid = load_grid(str(tmp_path / "old.m"))
    assert grid.load_mw == pytest.approx(case["bus"][:, 2].clip(min=0).sum())
