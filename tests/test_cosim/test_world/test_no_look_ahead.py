"""Changing the future changes nothing that any built-in policy is told or answers before it."""

import inspect
import typing

import numpy as np
import pytest
from other_futures import CUT_H, FORECAST, FORESEEN, KINDS, OUTAGES, calls_in, first_leak, split
from worlds import IDEAL

import cosim
from cosim.policy.registry import find_policy, registered
from cosim.policy.roles import ROLES

SMALL = {
    "particles": 4,
    "population": 5,
    "generations": 2,
    "iterations": 2,
    "scenarios": 2,
    "paths": 6,
    "rounds": 2,
    "gap": 0.05,
}
"""For any policy with such a parameter, to keep its search short."""
OTHER_MODES = {
    ("aggregator", "mpc"): [{"objective": "cost", "discharge": True}],
    ("aggregator", "priority"): [{"target_reliability": 0.9}],
    ("aggregator", "pricing"): [{"control": "price_led", "regime": "aggregator"}],
    ("day_ahead", "stochastic"): [{"scenarios": 0, "fixed_reserve": 0.02}],
}
"""Those that no single choice or switch selects."""


def modes_of(role, name):
    """The defaults, and every other value of each choice and switch."""
    kind = find_policy(role, name)
    parameters, hints = inspect.signature(kind).parameters, typing.get_type_hints(kind.__init__)
    modes = [{}, *OTHER_MODES.get((role, name), [])]
    for key, parameter in parameters.items():
        is_choice = typing.get_origin(hints[key]) is typing.Literal
        values = typing.get_args(hints[key]) if is_choice else (False, True) * (hints[key] is bool)
        modes += [{key: value} for value in values if value != parameter.default]
    small = {key: value for key, value in SMALL.items() if key in parameters}
    for mode in modes:
        label = " ".join([role, name, *(f"{key}={value}" for key, value in mode.items())])
        yield pytest.param(role, {"name": name} | small | mode, id=label)


BUILT_IN = [
    mode
    for role in ROLES
    for name, entry in sorted(registered(role).items())
    if entry.dist.name == "v2g-cosim"
    for mode in modes_of(role, name)
]


class Asking(cosim.DispatcherPolicy):
    """Has every agent offer, respond and follow a plan, with no solver of its own."""

    def plan(self, now):
        plan_kw = 30 * now.base_load_kw / now.base_load_kw.max()
        return {name: now.respond(name, plan_kw) for name in now.offers}


def fleet(*hours):
    honesty = {"no_show": 0.15, "late_arrival": 0.3, "early_leave": 0.3, "unannounced": 0.15}
    spread = {"arrival_sd_h": 0.5, "departure_sd_h": 0.5}
    stays = [{"arrival_h": comes, "departure_h": leaves} | spread for comes, leaves in hours]
    drivers = {"vehicles": 10, "daily_km": 8, "daily_sd_km": 4, "target_soc": 0.8}
    return drivers | {"models": {"ideal": 1}, "honesty": honesty, "stays": stays}


def world_for(role, policy):
    """Four hours from noon with the policy in its role, and the name that it has there."""
    fleets = {
        "there": fleet((12, 18)) | {"past": {"days": 3}},
        "back": fleet((11, 13), (14.5, 20)),
        "late_bookers": fleet((15.5, 21)) | {"notice_h": 1, "vehicles": 5},
        "visitors": {"pattern": "public", "vehicles": 12, "daily_km": 20},
    }
    site = {"bus": 2, "policy": "mpc", "site_limit_kw": 80, "fleets": fleets}
    depot = {"bus": 3, "policy": "track", "model": "ideal", "vehicles": 12, "spare_ratio": 1}
    depot |= {"arrival_h": 14.5, "arrival_sd_h": 1.2, "daily_km": 20, "daily_sd_km": 5}
    world = {
        "time": {"start": "2026-03-02T12:00", "days": 1 / 6, "step_minutes": 60, "horizon_h": 6},
        "grid": {"network": "four_bus"},
        "base_load": {"peak_kw": 2500, "bus_kw": {"4": [200, 300, 250] * 8}},
        "prices": {"per_kwh": [0.3, 0.1, 0.2, 0.15] * 6},
        "forecast": dict(FORECAST),
        "dispatcher": {"rolling": Asking},
        "vehicle_models": {"ideal": IDEAL | {"min_soc": 0.1, "max_soc": 1}},
        "aggregators": {"site": site},
        "stations": {"depot": depot},
    }
    kind = find_policy(role, policy["name"])
    if role in ("day_ahead", "regulation") or issubclass(kind, cosim.RegulatingAggregatorPolicy):
        cheap = {"name": "stochastic", "scenarios": 0, "fixed_reserve": 0.02}
        world["dispatcher"] = {"day_ahead": cheap, "regulation": "causal"}
        world["regulation"] = {"history_days": 1, "scale_mw": 0.03}
        site["policy"], depot["policy"] = {"name": "regulation", "groups": 2}, "uncontrolled"
    if role == "aggregator":
        site["policy"], depot["policy"] = policy, "uncontrolled"
    elif role == "station":
        site["policy"], depot["policy"] = "uncontrolled", policy
    else:
        world["dispatcher"][role] = policy
    return world, {"aggregator": "site", "station": "depot", "rolling": "dispatcher"}.get(
        role, role
    )


def with_failures(world):
    """Groups of two ratings, so that drivers both move and wait."""
    failures = {"mean_up_h": 3, "mean_down_h": 1}
    points = {"slow": {"count": 9, "max_kw": 4}, "fast": {"count": 9}}
    world["aggregators"]["site"] |= {"charge_points": points, "failures": failures}
    world["stations"]["depot"] |= {"racks": 3, "failures": failures}
    world["units"] = {"own": {"in_network": "all", "failures": failures}}
    return world


def calls_to(agent, calls):
    return [each for each in calls if each.agent == agent]


@pytest.mark.parametrize(("role", "policy"), BUILT_IN)
def test_no_built_in_policy_depends_on_the_future(role, policy):
    world, agent = world_for(role, policy)
    calls, others = calls_in(world), calls_in(world, KINDS)
    assert first_leak(calls, others, "told") is None
    assert first_leak(calls, others, "answer") is None
    (earlier, later), (_, other_later) = split(calls), split(others)
    assert calls_to(agent, earlier)
    assert calls_to(agent, later) != calls_to(agent, other_later)
    assert [each.answer for each in later] != [each.answer for each in other_later]


@pytest.mark.parametrize("name", sorted(registered("aggregator")))
def test_nor_does_it_at_a_site_with_equipment(name):
    world, _ = world_for("aggregator", next(iter(modes_of("aggregator", name))).values[1])
    world["aggregators"]["site"] |= {
        "building_kw": [20, 30, 25] * 8,
        "solar_kw": [16, 4] * 12,
        "demand_charge_per_kw": 10,
        "battery": {"capacity_kwh": 30, "max_charge_kw": 15, "max_discharge_kw": 15},
        "circuits": {"main": {"limit_a": 90}},
        "charge_points": {
            line: {"count": 5, "phases": line, "min_a": 6, "circuit": "main"}
            for line in ("L1", "L2", "L3")
        },
    }
    calls, others = calls_in(world), calls_in(world, KINDS)
    assert first_leak(calls, others, "told") is None
    assert first_leak(calls, others, "answer") is None
    assert split(calls)[1] != split(others)[1]


@pytest.mark.parametrize(("role", "policy"), [each for each in BUILT_IN if "=" not in each.id])
def test_nor_does_it_where_things_fail(role, policy):
    world = with_failures(world_for(role, policy)[0])
    calls, others = calls_in(world), calls_in(world, KINDS)
    assert first_leak(calls, others, "told") is None
    assert first_leak(calls, others, "answer") is None
    assert split(calls)[1] != split(others)[1]


@pytest.mark.parametrize("kind", OUTAGES)
def test_not_even_perfect_foresight_tells_of_a_failure_or_a_repair(kind):
    world = with_failures(world_for("rolling", {"name": Asking})[0])
    world["forecast"]["name"] = "perfect"
    calls, others = calls_in(world), calls_in(world, [kind])
    assert first_leak(calls, others, "told") is None
    assert split(calls)[1] != split(others)[1]


TRUTHS = {
    "points": lambda world: world.aggregators[0].points.outages["end_ms"],
    "racks": lambda world: world.stations[0].outages["end_ms"],
    "units": lambda world: world.supply.outages["end_ms"],
    "departures": lambda world: world.aggregators[0].stays.rows["departure_ms"],
    "arrivals": lambda world: world.aggregators[0].stays.rows["arrival_ms"],
    "trips": lambda world: world.aggregators[0].stays.rows["trip_kwh"],
    "swap times": lambda world: world.stations[0].requests["arrival_ms"],
    "swap charges": lambda world: world.stations[0].requests["trip_kwh"],
    "load": lambda world: world.conditions.base_load_kw[CUT_H],
    "price": lambda world: world.conditions.price_per_kwh[CUT_H],
    "bookings": lambda world: world.aggregators[0].declared_ms,
    "revisions": lambda world: world.aggregators[0].stays.revisions["departure_ms"],
    "signal": lambda world: world.regulation.signal_mw[12 * CUT_H],
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_that_peeks_at_one_kind_of_future_is_caught(kind):
    class Cheat(cosim.StationPolicy):
        world = None

        def decide(self, now):
            peek = np.sin(TRUTHS[kind](self.world)).sum() if now.time_h == CUT_H else 0
            return np.full(len(now.batteries), 5 + np.sin(peek))

    world, _ = world_for("station", {"name": Cheat})
    if kind == "signal":
        world, _ = world_for("regulation", {"name": "causal"})
        world["stations"]["depot"]["policy"] = Cheat
    if kind in OUTAGES:
        with_failures(world)
    calls, others = calls_in(world), calls_in(world, [kind])
    assert first_leak(calls, others, "answer") == f"depot.decide at {CUT_H} h"


@pytest.mark.parametrize("kind", FORESEEN)
def test_each_change_shows_only_later_unless_foresight_is_perfect(kind):
    world, _ = world_for("rolling", {"name": Asking})
    calls, others = calls_in(world), calls_in(world, [kind])
    assert first_leak(calls, others, "told") is None
    assert split(calls)[1] != split(others)[1]
    world["forecast"]["name"] = "perfect"
    assert first_leak(calls_in(world), calls_in(world, [kind]), "told")


def test_a_built_in_policy_with_perfect_foresight_is_caught_by_its_answers():
    world, _ = world_for("aggregator", {"name": "mpc", "objective": "cost"})
    world["forecast"]["name"] = "perfect"
    assert first_leak(calls_in(world), calls_in(world, KINDS), "answer").startswith("site.")
