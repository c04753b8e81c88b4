"""Charge points and circuits."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from worlds import exact_fleet, exact_world, finished, one_site, recorder, write_log

import cosim
from cosim.base import fitting
from cosim.base.phases import CONNECTIONS, line_a_per_kw

ORACLES = Path(__file__).parents[2] / "data" / "oracles"


def test_a_three_phase_site_matches_acn_sim():
    oracle = json.loads((ORACLES / "three_phase.json").read_text())["llf"]
    result = cosim.run(ORACLES / "three_phase.toml")
    assert result.timeseries.ev_kw.tolist() == pytest.approx(oracle["ev_kw"], abs=1e-3)
    delivered = result.sessions.set_index("id").delivered_kwh.to_dict()
    assert delivered == pytest.approx(oracle["delivered_kwh"], abs=1e-3)
    assert result.metrics["clipped_kwh"] == pytest.approx(0, abs=1e-6)
    site = finished(ORACLES / "three_phase.toml").aggregators[0]
    highest_a = dict(zip(site.wiring.limit_names[1:], site.chargers.peak_a.max(0), strict=True))
    for line, current_a in oracle["line_a"].items():
        assert highest_a[line] == pytest.approx(max(current_a), abs=1e-3)


@pytest.mark.parametrize("phases", CONNECTIONS)
def test_currents_carry_their_power_and_no_reactive_power(phases):
    voltage_v = 230 * np.exp(-2j * np.pi / 3 * np.arange(3))
    current_a = line_a_per_kw(phases, 230)
    assert voltage_v @ current_a.conj() == pytest.approx(1000)
    assert ("-" not in phases) or current_a.sum() == pytest.approx(0)


def wired(policy, groups, circuits=None, trip_kwh=40, vehicles=1, **site):
    """A fleet for each group of charge points, from 8:00 to 10:00."""
    fleets = {
        name: exact_fleet(8, 10, trip_kwh, vehicles) | {"charge_points": [name]} for name in groups
    }
    return exact_world(policy, fleets, charge_points=groups, circuits=circuits or {}, **site)


def test_two_pairs_share_their_common_line_as_phasors():
    groups = {name: {"phases": name, "circuit": "main"} for name in ("L1-L2", "L3-L1")}
    site = finished(wired("uncontrolled", groups, {"main": {"limit_a": 30}})).aggregators[0]
    # Two equal currents 60 degrees apart add up to root 3 times one.
    assert site.chargers.peak_a[8] == pytest.approx([30, 30 / 3**0.5, 30 / 3**0.5])
    assert site.power_kw[8] == pytest.approx(2 * 30 * 0.23)


def test_a_tight_circuit_holds_back_only_those_on_it():
    groups = {
        "garage": {"phases": "L1", "circuit": "garage"},
        "yard": {"phases": "L1", "circuit": "main"},
        "other": {"phases": "L2", "circuit": "main", "max_a": 32},
    }
    circuits = {"main": {"limit_a": 40}, "garage": {"limit_a": 10, "within": "main"}}
    result = cosim.run(wired(recorder(), groups, circuits))
    assert result.sessions.delivered_kwh.tolist() == pytest.approx(np.array([10, 30, 32]) * 0.46)
    assert result.metrics["clipped_kwh"] == pytest.approx(2 * (20 - 40 * 0.23))


def test_below_the_least_current_a_point_is_off_unless_the_policy_rounds_up():
    class Trickles(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.ones(len(now.vehicles))

    groups = {"wall": {"phases": "L1", "min_a": 6}}
    metrics = cosim.run(wired(Trickles, groups)).metrics
    assert (metrics["charged_kwh"], metrics["clipped_kwh"]) == pytest.approx((0, 2))
    Trickles.rounds_up = True
    assert cosim.run(wired(Trickles, groups)).metrics["charged_kwh"] == pytest.approx(2 * 1.38)


@pytest.mark.parametrize("policy", ["uncontrolled", "llf"])
def test_vehicles_take_turns_where_not_all_can_be_on(policy):
    groups = {"wall": {"phases": "L1", "min_a": 6, "max_a": 7, "circuit": "main"}}
    scenario = wired(policy, groups, {"main": {"limit_a": 14}}, vehicles=4, step_minutes=15)
    assert cosim.run(scenario).sessions.delivered_kwh.tolist() == pytest.approx([7 * 0.23] * 4)


def test_a_slow_point_delays_the_taper():
    scenario = exact_world(
        "uncontrolled",
        {"cars": exact_fleet(8, 12, 10)},
        {"taper_from_soc": 0.8},
        charge_points={"slow": {"max_kw": 2}},
    )
    assert cosim.run(scenario).sessions.delivered_kwh[0] == pytest.approx(8)


def test_a_driver_takes_any_free_point_of_those_allowed(tmp_path):
    stay = {"departure": 5, "energy_kwh": 99, "max_kw": 50}
    names = ["slow", "slow", "", "", ""]
    log = write_log(tmp_path, *(stay | {"arrival": 4, "charge_point": name} for name in names))
    groups = {"slow": {"count": 1, "max_kw": 2}, "fast": {"count": 2, "max_kw": 20}}
    site = {"log": {"file": log}, "charge_points": groups}
    sessions = cosim.run({"aggregators": {"site": site}}).sessions
    assert sessions.delivered_kwh.tolist() == pytest.approx([2, 0, 20, 20, 0])
    assert (sessions.outcome == "turned away").tolist() == [False, True, False, False, True]


def test_ideal_charge_points_are_chargers():
    fleet = {"vehicles": 30, "pattern": "public"}
    plain, grouped = (
        cosim.run(one_site("llf", fleet, **site)).sessions
        for site in ({"chargers": 3}, {"charge_points": {"a": {"count": 1}, "b": {"count": 2}}})
    )
    assert (plain.outcome == "turned away").any()
    assert plain.outcome.tolist() == grouped.outcome.tolist()
    assert plain.delivered_kwh.tolist() == pytest.approx(grouped.delivered_kwh.tolist(), abs=1e-6)


def test_a_large_site_loses_little_by_sharing_less_often():
    fleet = {"vehicles": 700, "pattern": "workplace"}
    plain, equipped = (
        cosim.run(one_site("llf", fleet, site_limit_kw=500, **site)).metrics
        for site in ({}, {"demand_charge_per_kw": 1})
    )
    assert equipped["charged_kwh"] == pytest.approx(plain["charged_kwh"], rel=2e-3)


def random_limits(random, count):
    coefficients = np.array(
        [[1, *line_a_per_kw(each, 230), *line_a_per_kw(each, 230) * inner]
         for each in CONNECTIONS for inner in (0, 1)]
    )  # fmt: skip
    bound = np.append(random.uniform(5, 60), np.repeat(random.uniform(5, 90, 2), 3))
    load = np.zeros(len(bound), complex)
    load[0] = random.uniform(-1, 1) * bound[0]
    return random.integers(len(coefficients), size=count), coefficients, load, bound


@pytest.mark.parametrize("place", [fitting.fill_in_order, fitting.scale_together])
def test_whatever_is_wanted_what_is_given_fits(place):
    for seed in range(400):
        random, count = np.random.default_rng(seed), seed % 12
        point, coefficients, load, bound = random_limits(random, count)
        base, least_kw = load.copy(), random.choice([0, 1.4, 4.1], count)
        wanted_kw = (least_kw + random.uniform(0, 20, count)) * random.choice(
            [1, 1, 0, (-1) ** seed], count
        )
        power_kw = np.zeros(count)
        place(power_kw, wanted_kw, least_kw, np.arange(count), point, coefficients, load, bound)
        assert load == pytest.approx(base + power_kw @ coefficients[point], abs=1e-9)
        assert (np.abs(load) <= bound + 1e-7).all()
        assert (power_kw * wanted_kw >= 0).all() and (abs(power_kw) <= abs(wanted_kw) + 1e-9).all()
        assert ((power_kw == 0) | (abs(power_kw) >= least_kw - 1e-9)).all()
        if seed % 2 == 0:  # all charge, and nobody who wants more could have it
            for each in np.flatnonzero(wanted_kw > power_kw + 1e-3):
                own = power_kw[each], wanted_kw[each], least_kw[each], coefficients[point[each]]
                assert fitting.holding_back(*own, load, bound) >= 0


def test_each_in_turn_takes_the_most_that_a_cone_program_allows():
    random = np.random.default_rng(1)
    point, coefficients, load, bound = random_limits(random, 8)
    base, wanted_kw, power_kw = load.copy(), random.uniform(2, 9, 8), np.zeros(8)
    fitting.fill_in_order(
        power_kw, wanted_kw, np.zeros(8), np.arange(8), point, coefficients, load, bound
    )
    assert (power_kw < wanted_kw).any()
    for each in range(8):
        more, before = cp.Variable(), base + power_kw[:each] @ coefficients[point[:each]]
        fits = cp.abs(before + more * coefficients[point[each]]) <= bound + 1e-7
        cp.Problem(cp.Maximize(more), [fits, more <= wanted_kw[each]]).solve("CLARABEL")
        assert power_kw[each] == pytest.approx(more.value, abs=1e-4)


def test_all_that_is_wrong_with_a_site_is_named_at_once(tmp_path):
    log = write_log(
        tmp_path, {"arrival": 1, "departure": 2, "energy_kwh": 1, "charge_point": "wal"}
    )
    (tmp_path / "meter.csv").write_text("time,load kW\n2025-01-01 00:00,1\n2025-01-01 01:00,2\n")
    site = {
        "log": {"file": log},
        "fleets": {"vans": {"vehicles": 1, "charge_points": ["yard"]}},
        "chargers": 3,
        "building_kw": {"file": tmp_path / "meter.csv"},
        "solar_kw": [0, -2, 3],
        "circuits": {
            "a": {"limit_a": 9, "within": "b"},
            "b": {"limit_a": 9, "within": "a"},
            "c": {"limit_a": 9, "within": "mian"},
            "main": {"limit_a": 9, "within": "main"},
        },
        "charge_points": {
            "wall": {"max_a": 16, "min_a": 20, "circuit": "shed"},
            "post": {"max_kw": 3.7, "min_a": 6},
            "pole": {"min_a": 10, "circuit": "c"},
        },
    }
    with pytest.raises(cosim.InputError) as refusal:
        cosim.run({"aggregators": {"site": site}})
    lines = str(refusal.value).replace("aggregators.site.", "").splitlines()
    expected = {
        "circuits.a.within": "a within b within a",
        "circuits.c.within": "Did you mean 'main'?",
        "circuits.main.within": "main within main",
        "chargers": "give each group a count",
        "charge_points.wall.circuit": "no circuit 'shed'",
        "charge_points.wall.min_a": "20 A is above the rating, 16 A",
        "charge_points.post.min_a": "5.36 A",
        "charge_points.pole.min_a": "above the limit of c",
        "fleets.vans.charge_points": "no charge points 'yard'",
        "building_kw": "does not cover",
        "solar_kw": "first -2 at value 2",
        "log": "'wal' in 1 stay, such as 's0'. Did you mean 'wall'?",
    }
    found = dict(line.strip().split(": ", 1) for line in lines[1:])
    assert found.keys() == expected.keys()
    assert all(part in found[key] for key, part in expected.items()), found


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (-1, "site_limit_kw: got -1"),
        ({"flie": "a"}, "site_limit_kw.flie: .* 'file'"),
        ("9", "number"),
    ],
)
def test_a_limit_is_a_number_or_a_series(limit, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.load_scenario(one_site(site_limit_kw=limit))


@pytest.mark.parametrize("seed", range(3))
def test_nothing_within_sure_ratings_is_clipped(seed):
    class Erratic(cosim.AggregatorPolicy):
        sure_ratings = True

        def decide(self, now):
            vehicles, way = now.vehicles, self.random.random(len(now.vehicles)) < 0.7
            return np.where(way, vehicles.max_charge_kw, -vehicles.max_discharge_kw)

    groups = {each: {"phases": each, "circuit": "main"} for each in CONNECTIONS}
    scenario = one_site(Erratic, charge_points=groups, circuits={"main": {"limit_a": 60}})
    assert cosim.run(scenario, seed=seed).metrics["clipped_kwh"] == pytest.approx(0, abs=1e-4)
    Erratic.sure_ratings = False
    assert cosim.run(scenario, seed=seed).metrics["clipped_kwh"] > 10


def test_an_offer_allows_for_building_and_circuits():
    offers = []

    class Listens(cosim.DispatcherPolicy):
        def plan(self, now):
            offers.append(now.offers["site"])
            return {}

    groups = {"wall": {"phases": "L1", "circuit": "main"}}
    site = {"site_limit_kw": 10, "building_kw": [0] * 9 + [7] * 15, "export_limit_kw": 1}
    scenario = wired(
        {"name": "mpc", "discharge": True}, groups, {"main": {"limit_a": 20}}, 5, 2, **site
    )
    cosim.run(scenario | {"dispatcher": {"rolling": Listens}, "forecast": {"name": "perfect"}})
    assert offers[0].max_kw[8:10] == pytest.approx([4.6, 3])
    assert offers[0].min_kw[8:10] == pytest.approx([-1, -4.6])


@pytest.mark.parametrize("policy", ["priority", "pricing", "regulation"])
def test_a_papers_policy_serves_a_large_need_beside_small_ones_on_a_tight_line(policy):
    scenario = wired(policy, {"wall": {"phases": "L1", "circuit": "main", "min_a": 6}})
    site = scenario["aggregators"]["site"]
    site["circuits"] = {"main": {"limit_a": 45}}
    site["fleets"] = {"large": exact_fleet(8, 16, 38), "small": exact_fleet(8, 16, 4, vehicles=4)}
    scenario["prices"] = {"per_kwh": [0.3] * 14 + [0.1] * 10}
    scenario |= {"base_load": {"peak_kw": 100}, "dispatcher": {"rolling": "convex"}}
    assert cosim.run(scenario).metrics["energy_unmet_kwh"] == pytest.approx(0, abs=0.01)
