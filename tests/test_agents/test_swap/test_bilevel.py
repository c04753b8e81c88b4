import numpy as np
import pytest
from pymoo.core.problem import Problem as Box
from scipy.stats import kstest
from worlds import small_city

import cosim
from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy
from agents.aggregators.mpc.problem import Problem
from agents.optimisers.failure import SolverFailure
from agents.optimisers.flatten import flatten
from agents.swap import upper_level
from agents.swap.genetic import DrawnCrossover, DrawnMutation, Nsga2
from agents.swap.station import TrackPlan
from agents.swap.upper_level import UpperLevel, best_compromise
from agents.swap.zaslavskii import Zaslavskii

SHORT_SEARCH = {"population": 16, "generations": 12}
PAPERS_STATION = {"lead_h": 0, "discharge": True, "end_of_day": True}


def two_stations(hours=24, policy=None, **dispatcher):
    station = {"vehicles": 100, "policy": policy or {"name": "track", **PAPERS_STATION}}
    return {
        "time": {"start": "2026-03-02T11:00", "step_minutes": 60, "days": hours / 24},
        "base_load": {"peak_kw": 4000},
        "forecast": {"name": "perfect"},
        "dispatcher": {"rolling": {"name": "bilevel", **dispatcher}},
        "stations": {"east": station, "west": station | {"spare_ratio": 0.6}},
    }


def test_the_map_follows_its_equations_and_crowds_at_both_ends():
    drawn = Zaslavskii(np.random.default_rng(0)).random((200_000,))
    shares = np.histogram(drawn, bins=10, range=(0, 1))[0] / len(drawn)
    assert shares.sum() == pytest.approx(1)
    assert shares[[0, -1]] == pytest.approx(0.18, abs=0.01)
    # Each Y gives the cosine of the X before it, and X moves on by 400 + 12.6695 Y.
    y = (2 * drawn[:50] - 1) * 1.0523957
    cosine = np.clip(y[1:] - np.exp(-3) * y[:-1], -1, 1)
    turn, angle = 2 * np.pi * 12.6695 * y[1:-1], np.arccos(cosine[:-1])
    missed = [np.abs(np.cos(side * angle + turn) - cosine[1:]) for side in (1, -1)]
    assert np.minimum(*missed).max() < 1e-3


def test_with_uniform_draws_the_operators_have_debs_distributions():
    random, box = np.random.default_rng(0), Box(n_var=1)
    parents = np.stack([np.full((200_000, 1), 0.49), np.full((200_000, 1), 0.51)])
    children = DrawnCrossover(random.random, random)._do(box, parents)
    assert children.mean(axis=0) == pytest.approx(0.5)
    spread = np.abs(children[0] - children[1])[np.abs(children[0] - 0.49) > 1e-12] / 0.02
    assert kstest(spread, lambda b: np.where(b < 1, b**16 / 2, 1 - b**-16 / 2)).pvalue > 1e-6

    steps = DrawnMutation(random.random, random, narrows=False)._do(box, parents[0]) - 0.49
    assert np.mean(steps != 0) == pytest.approx(0.1, abs=0.01)
    assert kstest(np.abs(steps[steps != 0]), lambda size: 1 - (1 - size) ** 21).pvalue > 1e-6
    narrowed = DrawnMutation(random.random, random, narrows=True)._do(box, parents[0]) - 0.49
    assert narrowed.std() == pytest.approx(steps.std() / 100, rel=0.2)


def test_the_best_compromise_is_that_of_the_papers_equations():
    front = np.random.default_rng(0).random((30, 12, 2)) ** [1, 4]
    for each in front:
        member = (each.max(axis=0) - each) / np.ptp(each, axis=0)
        weight = np.square(member[:, None] - member[None]).sum(axis=(0, 1))
        assert best_compromise(each) == np.argmax(member @ weight / weight.sum())
    assert best_compromise(np.array([[3.0, 0]])) == 0


def two_periods():
    """One period is above the other by 4 MW, and the agent cannot move energy between them.

    On the true front, the roots of variance and deviation add up to the root of 8.
    """
    offer = cosim.Offer(
        min_kw=np.full(2, -2e3), max_kw=np.full(2, 2e3), min_kwh=np.zeros(2), max_kwh=np.zeros(2)
    )
    return UpperLevel(np.array([9e3, 5e3]), [offer], 1.0)


@pytest.mark.seeds(2)
@pytest.mark.parametrize("improved", [False, True])
def test_the_search_finds_a_known_front(improved, seed):
    search, random = Nsga2(chaotic=improved, narrows=improved), np.random.default_rng(seed)
    variance, deviation = search.front(two_periods(), random).objectives_mw2.T
    # Crowding keeps a few stragglers in any front, so the bound is on the typical plan.
    beyond_mw = np.sqrt(variance) + np.sqrt(deviation) - 8**0.5
    assert beyond_mw.min() > -1e-9 and np.median(beyond_mw) < 0.03
    assert np.diff(np.sqrt([0, *variance, 8])).max() < 8**0.5 / 5
    bounded = search.front(two_periods(), random, most_deviation_mw2=1.0)
    assert 0.8 < bounded.objectives_mw2[:, 1].max() <= 1 + 1e-9


@pytest.mark.seeds(3)
@pytest.mark.parametrize("improved", [False, True])
def test_the_shortest_search_keeps_the_best_plans_that_it_was_given(improved, seed):
    ends_kw = np.array([[[-2e3, 2e3]], [[0, 0]]])
    search = Nsga2(4, 3, chaotic=improved, narrows=improved)
    front = search.front(two_periods(), np.random.default_rng(seed), ends_kw)
    assert front.objectives_mw2[[0, -1]] == pytest.approx(np.array([[0, 8], [8, 0]]), abs=1e-9)


def test_the_levels_agree_on_nearly_the_plan_of_one_who_knows_every_battery():
    seen = []

    class Watched(TrackPlan):
        def decide(self, now):
            seen.append((now, self.problem(now)))
            return super().decide(now)

    world = two_stations(1, Watched(lead_h=0, end_of_day=True), tolerance=0.002)
    del world["stations"]["east"]
    steps = cosim.run(world).tables["dispatcher.convergence"]
    now, problem = seen[0]
    best = solve_with_cvxpy(Problem(problem.tasks, now.base_load_kw.mean() - now.base_load_kw))
    least_mw2 = np.var((now.base_load_kw + best.total_kw) / 1000, ddof=1)
    assert steps.plan_variance_mw2[0] <= least_mw2 * (1 + 1e-6)
    assert steps.response_variance_mw2.iloc[-1] == pytest.approx(least_mw2, rel=2e-3)


@pytest.mark.seeds(1)
@pytest.mark.parametrize("solver", ["convex", "nsga2", "chaotic_nsga2"])
def test_each_solver_iterates_until_the_levels_agree(solver, seed):
    world = two_stations(1, solver=solver, **SHORT_SEARCH) | {"seed": seed}
    result, again = cosim.run(world), cosim.run(world)
    steps = result.tables["dispatcher.convergence"]
    assert steps.equals(again.tables["dispatcher.convergence"])
    assert result.summary["agents"]["dispatcher"]["plans_not_agreed"] == 0
    assert steps.issued.tolist() == [False] * (len(steps) - 1) + [True]
    assert steps.deviation_mw2.iloc[-1] < steps.deviation_mw2[0] / 4
    assert steps.response_variance_mw2.iloc[-1] < steps.response_variance_mw2[0]
    if solver != "convex":
        front = result.tables["dispatcher.fronts"].query("iteration == 1")
        assert front.variance_mw2.is_monotonic_increasing
        assert front.deviation_mw2.is_monotonic_decreasing
        assert front.chosen.sum() == 1


def test_levels_that_do_not_agree_are_reported(tmp_path):
    result = cosim.run(two_stations(2, solver="nsga2", iterations=1, **SHORT_SEARCH))
    assert result.summary["agents"]["dispatcher"]["plans_not_agreed"] == 2
    page = (result.save(tmp_path / "run") / "report.html").read_text(encoding="utf-8")
    assert "did not agree" in page
    assert "Pareto front" in page


def test_the_window_is_the_rest_of_the_day_only_where_nothing_crosses_its_end(monkeypatch):
    solved = []

    def noting(base_load_kw, *arguments, **options):
        solved.append(len(base_load_kw))
        return flatten(base_load_kw, *arguments, **options)

    monkeypatch.setattr(upper_level, "flatten", noting)
    for end_of_day, periods in ((True, 4), (False, 24)):
        cosim.run(two_stations(21, {"name": "track", "end_of_day": end_of_day}, iterations=1))
        assert solved[-1] == periods


def far_station():
    """Bus 26 hangs on one line, which the station would fill at night."""
    truck = {"capacity_kwh": 1000, "max_charge_kw": 300, "kwh_per_km": 9}
    world = two_stations() | {"base_load": {}, "vehicle_models": {"truck": truck}}
    station = {"bus": 26, "model": "truck", "vehicles": 200, "spare_ratio": 1.1}
    world["stations"] = {"far": world["stations"]["east"] | station}
    return world


def test_a_binding_line_limit_changes_the_plan():
    world = far_station()
    free, bound = (
        cosim.run(
            world | {"grid": {"network": "ieee30", "min_voltage_pu": 0.7, "max_loading_percent": p}}
        )
        for p in (1000, 100)
    )
    assert free.tables["loadings"]["line 25-26"].max() > 115
    assert 98 < bound.tables["loadings"]["line 25-26"].max() <= 100
    assert bound.timeseries["far.plan_kw"].max() < 0.9 * free.timeseries["far.plan_kw"].max()
    assert bound.summary["agents"]["dispatcher"]["plans_insecure"] == 0
    assert bound.metrics["periods_overloaded"] == bound.metrics["unserved_swaps"] == 0
    assert bound.metrics["day_end_stock_short"] == free.metrics["day_end_stock_short"]


@pytest.mark.seeds(1)
def test_a_genetic_solver_keeps_the_same_line_limit(seed):
    search = {"name": "bilevel", "solver": "chaotic_nsga2", **SHORT_SEARCH}
    world = far_station() | {"grid": {"network": "ieee30", "min_voltage_pu": 0.7}}
    first = cosim.run(
        world, seed=seed, overrides={"time.days": 1 / 24, "dispatcher.rolling": search}
    )
    assert first.summary["agents"]["dispatcher"]["plans_corrected"] == 1
    assert first.summary["agents"]["dispatcher"]["plans_insecure"] == 0


@pytest.mark.parametrize("solver", ["convex", "nsga2"])
def test_a_limit_that_no_plan_can_meet_is_reported(solver):
    world = small_city(dispatcher={"rolling": {"name": "bilevel", "solver": solver}})
    world["dispatcher"]["rolling"] |= {"iterations": 2, **SHORT_SEARCH}
    result = cosim.run(world, overrides={"grid.min_voltage_pu": 0.93, "time.days": 1 / 24})
    assert result.summary["agents"]["dispatcher"]["plans_insecure"] == 1
    assert any("broke a network limit" in note for note in result.summary["notes"])


def test_it_dispatches_stations_and_aggregators_together_across_days():
    changes = {
        "time.days": 1.25,
        "time.step_minutes": 45,
        "stations.depot.policy": {"name": "track", "discharge": True, "end_of_day": True},
        "stations.depot.spare_ratio": 0.8,
    }
    result = cosim.run(small_city(dispatcher={"rolling": "bilevel"}), overrides=changes)
    metrics = result.metrics
    assert metrics["load_variance_mw2"] < metrics["base_load_variance_mw2"]
    assert metrics["unserved_swaps"] == result.summary["solver"]["fallbacks"] == 0
    assert result.timeseries["works.plan_kw"].isna().all()
    assert result.timeseries["homes.plan_kw"].notna().all()


@pytest.mark.parametrize(("solves", "planned"), [(0, False), (1, True)])
def test_a_failed_solve_is_counted_and_the_stations_carry_on(monkeypatch, solves, planned):
    calls = []

    def failing(*arguments, **options):
        calls.append(None)
        if len(calls) > solves:
            raise SolverFailure("it failed")
        return flatten(*arguments, **options)

    monkeypatch.setattr(upper_level, "flatten", failing)
    result = cosim.run(two_stations(1))
    assert result.summary["solver"]["fallbacks"] == 1
    assert result.timeseries["east.plan_kw"].notna().all() == planned


def test_the_papers_day_passes_the_audit_at_full_size():
    result = cosim.run("swap")
    metrics = result.metrics
    assert result.summary["audit"]["violations"] == metrics["discharges_refused"] == 0
    assert metrics["swaps_served"] == 10_000
    assert metrics["reversals"] > 10_000
    assert metrics["load_variance_mw2"] < metrics["base_load_variance_mw2"] / 5
