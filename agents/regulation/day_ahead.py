"""The day-ahead stage: a two-stage stochastic commitment each day, and a re-plan each hour."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt

from agents.optimisers.failure import SolverFailure
from agents.regulation.commitment import Capacities, CommitmentProblem
from agents.regulation.decomposition import Plan, redispatch, solve_by_decomposition
from agents.regulation.hourly_system import bus_load_mw, fixed_mw, line_limits
from agents.regulation.signal_paths import Scenarios, draw_paths, reduce_paths
from agents.regulation.solution_cache import solve_once
from cosim.policy.findings import Chart, Findings
from cosim.policy.regulation import (
    STEPS_PER_HOUR,
    Commitment,
    DayAheadObservation,
    VehicleGroup,
    by_hour,
)
from cosim.policy.roles import DayAheadPolicy

PartShare = Annotated[float, Field(ge=0, lt=1)]


@dataclass(kw_only=True, eq=False)
class StochasticCommitment(DayAheadPolicy):
    """Commits units and buys regulation from units and vehicles, against scenarios of the signal.

    `paths` are drawn from the history and reduced to `scenarios`. The plan is proven within `gap`,
    or is the best of `rounds` commitments. `fixed_reserve` is a share of the load to hold each way,
    whatever the scenarios say, or with none. `reserve` is spinning reserve, and `line_margin` the
    share of each rating kept for reactive power. `network = false` leaves out lines and losses.
    Vehicles hold only capacity that they have the energy to deploy for `sustain_h`.
    With `replan`, each hour's outputs and capacities follow the latest forecasts and offers.
    If the solver fails, the day's plan stands; without one, every unit that may run does.
    """

    mode: Literal["joint", "units_only", "vehicles_only"] = "joint"
    scenarios: NonNegativeInt = 20
    paths: Annotated[int, Field(ge=1, le=5000)] = 500
    gap: PartShare = 0.005
    rounds: PositiveInt = 20
    fixed_reserve: PartShare = 0.0
    reserve: PartShare = 0.05
    line_margin: PartShare = 0.1
    wear_segments: PositiveInt = 4
    sustain_h: Annotated[float, Field(ge=0, le=1)] = 0.5
    ramps: bool = True
    network: bool = True
    replan: bool = True

    def __post_init__(self) -> None:
        self._tables: list[pd.DataFrame] = []
        self._gaps: list[float] = []
        self._hour = self._plan_hours = self._hours_run = 0

    def commit(self, now: DayAheadObservation) -> Commitment:
        if self._hour == self._plan_hours:
            self._plan_day(now)
        ahead = np.s_[self._hour :]
        schedule = Commitment(
            **{name: _sliced(value, ahead) for name, value in vars(self._day).items()}
        )
        if self._hour and self.replan:
            schedule = self._replanned(now, schedule)
        self._hour, self._hours_run = self._hour + 1, self._hours_run + 1
        return schedule

    def _plan_day(self, now: DayAheadObservation) -> None:
        self._hour, self._plan_hours, self._scenarios = 0, now.hours, None
        if now.market and self.scenarios:
            steps = now.hours * STEPS_PER_HOUR
            history_mw = now.market.history_mw
            self._scenarios = solve_once(_scenarios, history_mw, self.paths, self.scenarios, steps)
        problem = self._problem(now, now.hours)
        try:
            plan = self._solve(problem)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: every unit runs, in proportion"] += 1
            plan = _every_unit(problem)
        self._day = _commitment(plan, now)
        self._gaps.append(plan.gap)
        self._tables.append(_table(plan, problem, now))

    def _solve(self, problem: CommitmentProblem) -> Plan:
        start = None
        if problem.units_regulate and problem.vehicles_regulate and problem.groups:
            # The saving may be smaller than the gap, so the joint plan starts from the units'.
            alone = replace(problem, vehicles_regulate=False, vehicle_pay_per_mw=0.0)
            start = self._solve(alone)
        return solve_once(solve_by_decomposition, problem, self.gap, self.rounds, start)

    def _replanned(self, now: DayAheadObservation, day: Commitment) -> Commitment:
        """The same commitment, and at least the same capacity, from whoever can hold it now."""
        problem = self._problem(now, len(day.is_on))
        if now.market:
            assert day.up_mw is not None and day.down_mw is not None
            held_mw = [
                unit_mw.sum(axis=1) + sum(fleet_kw.values()) / 1000
                for unit_mw, fleet_kw in (
                    (day.up_mw, day.fleet_up_kw),
                    (day.down_mw, day.fleet_down_kw),
                )
            ]
            problem = replace(problem, required_mw=np.array(held_mw))
        try:
            return _commitment(redispatch(problem, day.is_on.T), now)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: the day's plan stands"] += 1
            return day

    def _problem(self, now: DayAheadObservation, hours: int) -> CommitmentProblem:
        market = now.market
        bus_mw = bus_load_mw(now, hours)
        owned = [(name, group) for name, offer in now.fleets.items() for group in offer.groups]
        problem = CommitmentProblem(
            units=now.units,
            load_mw=bus_mw.sum(axis=1) + fixed_mw(now),
            state_h=now.state_h,
            output_mw=now.last_mw,
            ramps=self.ramps,
            reserve=self.reserve,
            groups=tuple(_first(group, hours) for _, group in owned),
            price_per_mwh=1000 * by_hour(now.price_per_kwh, now, hours),
            units_regulate=bool(market) and self.mode != "vehicles_only",
            vehicles_regulate=bool(market) and self.mode != "units_only",
            wear_segments=self.wear_segments,
            sustain_h=self.sustain_h,
        )
        if self.network:
            bus_of = dict(zip(now.agent_kw, now.network.agent_buses, strict=True))
            buses = [bus_of[name] for name, _ in owned]
            most_mw = problem.of_groups("mean_charge_kw")
            loss_mw = now.loss_mw[:hours]
            if np.isnan(loss_mw).any():
                self.fallbacks["a power flow diverged: its hour is planned without losses"] += 1
            problem = replace(
                problem,
                load_mw=problem.load_mw + np.nan_to_num(loss_mw),
                lines=line_limits(now, bus_mw, buses, most_mw, self.line_margin),
            )
        if market is None:
            return problem
        scenarios, required_mw = self._scenarios, None
        if scenarios:
            left_mw = scenarios.signal_mw[:, self._hour * STEPS_PER_HOUR :]
            scenarios = Scenarios(left_mw, scenarios.probability)
        if self.fixed_reserve:
            required_mw = self.fixed_reserve * np.tile(problem.load_mw, (2, 1))
        return replace(
            problem,
            unit_pay_per_mw=market.unit_pay_per_mw,
            vehicle_pay_per_mw=market.vehicle_pay_per_mw * problem.vehicles_regulate,
            required_mw=required_mw,
            scenarios=scenarios,
            deployment_cost_per_mwh=market.deployment_cost_per_mwh,
            shortfall_cost_per_mwh=market.shortfall_cost_per_mwh,
        )

    def findings(self) -> Findings:
        table, gap = pd.concat(self._tables, ignore_index=True), max(self._gaps)
        run, notes = table[: self._hours_run], []
        if gap > self.gap + 1e-9:
            notes.append(f"A plan is proven only within {gap:.2%} of the best. Raise rounds.")
        if hours := int((run.penalties > 1).sum()):
            notes.append(
                f"In {hours} hours the plan could not meet the load, a reserve or a line limit."
            )
        chart = Chart(
            title="regulation capacity bought a day ahead",
            table="plan",
            x="time_h",
            y=["unit_up_mw", "unit_down_mw", "vehicle_up_mw", "vehicle_down_mw"],
            y_label="MW",
            kind="step",
        )
        return Findings(
            metrics={"planned_cost": float(run.cost.sum(skipna=False)), "gap": gap},
            tables={"plan": table},
            charts=[chart] if table[chart.y].any(axis=None) else [],
            notes=notes,
        )


def _scenarios(history_mw: np.ndarray, paths: int, count: int, steps: int) -> Scenarios:
    # Not the run's stream: the same history should give the same plan in every run.
    random = np.random.default_rng(0)
    return reduce_paths(draw_paths(history_mw, max(paths, count), steps, random), count)


def _sliced(value: np.ndarray | dict[str, np.ndarray], hours: slice) -> Any:
    if isinstance(value, dict):
        return {name: each[hours] for name, each in value.items()}
    return value[hours]


def _first(group: VehicleGroup, hours: int) -> VehicleGroup:
    hourly = {name: each for name, each in vars(group).items() if isinstance(each, np.ndarray)}
    return replace(group, **_sliced(hourly, np.s_[:hours]))


def _commitment(plan: Plan, now: DayAheadObservation) -> Commitment:
    hours = plan.is_on.shape[1]
    owner = np.array([name for name, offer in now.fleets.items() for _ in offer.groups], object)

    def by_fleet(group_mw: np.ndarray) -> dict[str, np.ndarray]:
        return {name: 1000 * group_mw[owner == name].sum(axis=0) for name in now.fleets}

    return Commitment(
        is_on=plan.is_on.T,
        unit_mw=plan.output_mw.T,
        up_mw=plan.held.unit_mw[0].T,
        down_mw=plan.held.unit_mw[1].T,
        fleet_kw={
            name: base_kw + now.fleets[name].fixed_kw[:hours]
            for name, base_kw in by_fleet(plan.held.base_mw).items()
        },
        fleet_up_kw=by_fleet(plan.held.group_mw[0]),
        fleet_down_kw=by_fleet(plan.held.group_mw[1]),
    )


def _every_unit(problem: CommitmentProblem) -> Plan:
    """The fallback: the same share of every unit's range, and no regulation or cost."""
    units, state_h, hours = problem.units, problem.state_h[:, None], problem.hours
    is_on = (state_h > 0) | (np.arange(hours) - state_h >= units.min_down_h[:, None])
    low_mw, span_mw = units.min_mw[:, None] * is_on, (units.max_mw - units.min_mw)[:, None] * is_on
    share = (problem.load_mw - low_mw.sum(axis=0)) / np.maximum(span_mw.sum(axis=0), 1e-9)
    nothing = np.zeros((2, len(problem.groups), hours))
    held = Capacities(np.zeros((2, *is_on.shape)), nothing, nothing[0])
    return Plan(
        is_on, low_mw + span_mw * np.clip(share, 0, 1), held, {"penalties": np.zeros(hours)}
    )


def _table(plan: Plan, problem: CommitmentProblem, now: DayAheadObservation) -> pd.DataFrame:
    """A day's plan as it was made, a row an hour."""
    costs = dict(plan.costs)
    if now.fleets:
        fixed_mw = sum(offer.fixed_kw for offer in now.fleets.values()) / 1000
        costs["regulation_charging_cost"] = (
            costs.get("regulation_charging_cost", 0) + problem.price_per_mwh * fixed_mw
        )
    unit_mw, vehicle_mw = plan.held.unit_mw.sum(axis=1), plan.held.group_mw.sum(axis=1)
    signal_mwh = np.zeros(problem.hours)
    if scenarios := problem.scenarios:
        expected_mw = scenarios.probability @ np.abs(scenarios.signal_mw)
        signal_mwh = expected_mw.reshape(-1, STEPS_PER_HOUR).mean(axis=1)
    is_solved = np.isfinite(plan.bound)
    return pd.DataFrame(
        {
            "time_h": now.time_h + np.arange(problem.hours),
            "units_on": plan.is_on.sum(axis=0),
            "output_mw": plan.output_mw.sum(axis=0),
            "unit_up_mw": unit_mw[0],
            "unit_down_mw": unit_mw[1],
            "vehicle_up_mw": vehicle_mw[0],
            "vehicle_down_mw": vehicle_mw[1],
            "signal_mwh": signal_mwh,
            **costs,
            "cost": sum(costs.values()) if is_solved else np.nan,
        }
    )
