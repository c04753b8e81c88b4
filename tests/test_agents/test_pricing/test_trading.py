import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest
from random_problems import random_tasks

from agents.pricing import direct_control as direct
from agents.pricing.best_responses import best_responses
from agents.pricing.direct_control import direct_schedule
from agents.pricing.tariffs import nearest_tariff, search_tariff
from agents.pricing.trade import Trade, vehicles_of


def random_trade(seed, count, periods, on_off, lowest_price=-0.5):
    rng = np.random.default_rng(seed)
    tasks = random_tasks(rng, count, periods, 1.0, discharge=True)
    tasks = dataclasses.replace(tasks, end_h=np.minimum(tasks.end_h + periods / 3, periods))
    buy = np.round(rng.uniform(lowest_price, 1, periods), 1)
    base_kw = count * rng.uniform(10, 16, periods)
    return Trade(
        vehicles_of(tasks), buy, buy - 0.02, base_kw, on_off, np.ptp(base_kw) * rng.choice([1, 9])
    )


def on_off_schedules(vehicle, periods):
    """Every way to fill the periods with 1, 0, -1, and one last partial charge."""
    kw, out_kw, gain = vehicle["charge_kw"], vehicle["discharge_kw"], vehicle["charge_efficiency"]
    share = np.clip(vehicle["end"] + vehicle["tail"] - np.arange(periods), 0, 1) * (
        np.arange(periods) >= vehicle["first"]
    )
    for signs in itertools.product(*[(1, 0, -1) if each == 1 else (0,) for each in share]):
        power = np.choose(np.array(signs) + 1, [-out_kw, 0.0, kw])
        levels = vehicle["stored"] + np.cumsum(
            np.where(power > 0, power * gain, power / vehicle["discharge_efficiency"])
        )
        if levels.min() < vehicle["low"] - 1e-7 or levels.max() > vehicle["high"] + 1e-7:
            continue
        yield power
        for period in range(np.flatnonzero(signs).max(initial=-1) + 1, periods):
            for last_kw in (
                (vehicle["target"] - levels[-1]) / gain,
                (vehicle["high"] - levels[-1]) / gain,
                kw * share[period],
            ):
                if (
                    0
                    < last_kw
                    <= min(kw * share[period], (vehicle["high"] - levels[-1]) / gain) + 1e-7
                ):
                    yield power + last_kw * np.eye(periods)[period]


@pytest.mark.parametrize("seed", range(12))
def test_a_tiny_fleets_schedule_equals_brute_force(seed):
    trade = random_trade(seed, 2, 4, on_off=True)
    options = [list(on_off_schedules(vehicle, 4)) for vehicle in trade.vehicles]
    best = min(trade.objective(np.array(pair)) for pair in itertools.product(*options))
    assert trade.objective(direct_schedule(trade)[0]) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_each_on_off_response_equals_brute_force(seed):
    trade = random_trade(seed, 8, 6, on_off=True)
    answer_kw = best_responses(
        trade.vehicles, trade.buy, trade.sell, trade.shortfall_cost, on_off=True
    )
    for row, cost in enumerate(trade.own_costs(trade.vehicles, answer_kw)):
        options = np.array(list(on_off_schedules(trade.vehicles[row], 6)))
        assert cost == pytest.approx(
            trade.own_costs(trade.vehicles[[row]], options).min(), abs=1e-7
        )


@pytest.mark.parametrize("seed", range(8))
def test_column_generation_brackets_the_exact_on_off_optimum(seed, monkeypatch):
    trade = random_trade(seed, 4, 5, on_off=True)
    monkeypatch.setattr(direct, "EXACT_SCHEDULES", 10**6)
    exact = trade.objective(direct_schedule(trade)[0])
    monkeypatch.setattr(direct, "EXACT_VEHICLES", 0)
    schedule_kw, gap = direct_schedule(trade)
    assert trade.objective(schedule_kw) - gap - 1e-5 <= exact <= trade.objective(schedule_kw) + 1e-5


def test_a_tiny_fleet_with_very_many_schedules_is_not_searched_whole(monkeypatch):
    trade = random_trade(0, 3, 6, on_off=True)
    for name, value in {"first": 0, "end": 6, "low": 0, "stored": 99, "high": 999}.items():
        trade.vehicles[name] = value
    trade.vehicles["tail"], trade.vehicles["discharge_kw"] = 0, 3
    monkeypatch.setattr(direct, "_best_of", lambda *_: pytest.fail("it could take hours"))
    assert direct_schedule(trade)[0].shape == (3, 6)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_on_off_fleet_is_near_its_bound(seed):
    trade = random_trade(seed, 200, 24, on_off=True)
    schedule_kw, _ = direct_schedule(trade)
    mixtures, _ = direct._generate_columns(trade)
    hull = sum(
        weights @ [trade.money(each).sum() for each in options] for weights, options in mixtures
    )
    assert trade.money(schedule_kw).sum() - hull < 0.01 * np.abs(schedule_kw).sum(axis=0) @ np.abs(
        trade.buy
    )
    assert trade.range_kw(schedule_kw.sum(axis=0)) <= trade.max_range_kw + 11


@pytest.mark.parametrize("seed", range(8))
def test_continuous_power_agrees_with_a_plain_cvxpy_model(seed):
    trade = random_trade(seed, 25, 12, on_off=False, lowest_price=0.1)
    trade = dataclasses.replace(trade, max_range_kw=np.inf, limit_kw=[np.inf, 60.0][seed % 2])
    column = {name: trade.vehicles[name][:, None] for name in trade.vehicles.dtype.names}
    period = np.arange(12)
    share = np.clip(column["end"] + column["tail"] - period, 0, 1) * (period >= column["first"])
    charge = cp.Variable(share.shape, bounds=[0, column["charge_kw"] * share])
    discharge = cp.Variable(share.shape, bounds=[0, column["discharge_kw"] * (share == 1)])
    flow = cp.multiply(column["charge_efficiency"], charge) - cp.multiply(
        1 / column["discharge_efficiency"], discharge
    )
    level, total = column["stored"] + cp.cumsum(flow, axis=1), cp.sum(charge - discharge, axis=0)
    cost = cp.sum(charge @ trade.buy - discharge @ trade.sell) + trade.range_cost * cp.ptp(
        trade.base_load_kw + total
    )
    cost += trade.shortfall_cost * cp.sum(cp.pos(trade.vehicles["target"] - level[:, -1]))
    twin = cp.Problem(
        cp.Minimize(cost),
        [
            level >= column["low"],
            level <= column["high"],
            cp.abs(total) <= min(trade.limit_kw, 1e4),
        ],
    )
    twin.solve(solver="HIGHS")
    assert trade.objective(direct_schedule(trade)[0]) == pytest.approx(
        twin.value, rel=1e-4, abs=5e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_at_negative_prices_continuous_power_burns_nothing_and_beats_on_off(seed):
    trade = random_trade(seed, 20, 10, on_off=False, lowest_price=-1)
    vehicles = trade.vehicles
    smooth_kw, switched_kw = (
        best_responses(vehicles, trade.buy, trade.sell, trade.shortfall_cost, on_off)
        for on_off in (False, True)
    )
    assert (
        trade.own_costs(vehicles, smooth_kw) <= trade.own_costs(vehicles, switched_kw) + 1e-6
    ).all()
    for power_kw in (smooth_kw, direct_schedule(trade)[0]):
        factor = np.where(
            power_kw > 0,
            vehicles["charge_efficiency"][:, None],
            1 / vehicles["discharge_efficiency"][:, None],
        )
        levels = vehicles["stored"][:, None] + np.cumsum(power_kw * factor, axis=1)
        assert (levels <= vehicles["high"][:, None] + 1e-6).all()
        assert (levels >= vehicles["low"][:, None] - 1e-6).all()


def test_the_nearest_tariff_agrees_with_cvxpy():
    rng = np.random.default_rng(0)
    posted = rng.uniform(0.4, 2, 24)
    sold_kwh = rng.normal(50, 100, 24)
    price = cp.Variable(24, bounds=[0.4, 2])
    revenue = posted @ sold_kwh + 900
    cp.Problem(cp.Minimize(cp.sum_squares(price - posted)), [price @ sold_kwh == revenue]).solve(
        solver="CLARABEL"
    )
    assert nearest_tariff(posted, sold_kwh, revenue, (0.4, 2)) == pytest.approx(
        price.value, abs=1e-4
    )
    assert nearest_tariff(posted, sold_kwh, 1e9, (0.4, 2)) == pytest.approx(
        np.where(sold_kwh > 0, 2, 0.4)
    )


@pytest.mark.seeds(3)
def test_the_swarm_finds_the_bottom_of_a_bowl_and_never_loses_a_better_start(seed):
    random = np.random.default_rng(seed)
    bottom, start = random.uniform(0.6, 1.8, 4), np.full(4, 0.4)

    def bowl(prices):
        return np.square(prices - bottom).sum()

    def bowl_with_a_hole(prices):
        return -1 if (prices == start).all() else bowl(prices)

    assert search_tariff(bowl, [start], (0.4, 2), 24, 30, random) == pytest.approx(bottom, abs=0.05)
    assert (search_tariff(bowl_with_a_hole, [start], (0.4, 2), 6, 5, random) == start).all()
