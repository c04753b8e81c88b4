"""The day-ahead stage: a two-stage stochastic commitment each day, and a re-plan each hour."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt

from agents.optimisers.failure import SolverFailure
from agents.regulation.commitment import CommitmentProblem, on_bounds
from agents.regulation.decomposition import Plan, redispatch, solve_by_decomposition
from agents.regulation.hourly_system import bus_load_mw, fixed_mw, line_limits
from agents.regulation.plans import commitment_of, every_unit, plan_table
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
    A plan is repeated for up to `plan_days` days in all, while it fits the units and the load.
    The rest of the day is planned anew when a unit that it needs fails, or any is repaired.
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
    plan_days: PositiveInt = 1

    def __post_init__(self) -> None:
        self._tables: list[pd.DataFrame] = []
        self._gaps: list[float] = []
        self._hour = self._plan_hours = self._hours_run = self._repeats_left = 0
        self._was_up: np.ndarray | None = None

    def commit(self, now: DayAheadObservation) -> Commitment:
        schedule = None
        if self._is_outdated(now):
            self._tables[-1] = self._tables[-1][: self._hour]
            self._plan_hours, self._repeats_left = self._hour, 0
        self._was_up = now.supply.is_up if now.supply else None
        if self._hour == self._plan_hours and not (schedule := self._repeated(now)):
            self._plan_day(now)
        ahead = np.s_[self._hour :]
        day = Commitment(**{name: _sliced(value, ahead) for name, value in vars(self._day).items()})
        if self._hour and self.replan:
            try:
                schedule = commitment_of(redispatch(self._holding(now, day), day.is_on.T), now)
            except SolverFailure as failure:
                self.fallbacks[f"{failure}: the day's plan stands"] += 1
        self._hour, self._hours_run = self._hour + 1, self._hours_run + 1
        return schedule or day

    def _is_outdated(self, now: DayAheadObservation) -> bool:
        if now.supply is None or self._was_up is None:
            return False
        is_up, is_on = now.supply.is_up, self._day.is_on
        # A unit may have failed and been repaired within the last hour.
        has_stopped = is_on[self._hour - 1] & (now.state_h <= 0)
        is_missed = is_on[self._hour :].any(axis=0) & ~is_up
        return bool((has_stopped | is_missed | (is_up & ~self._was_up)).any())

    def _repeated(self, now: DayAheadObservation) -> Commitment | None:
        """The last plan again, if it has days left and serves from here without a penalty."""
        if not self._repeats_left or now.hours != self._plan_hours:
            return None
        self._hour, is_on = 0, self._day.is_on.T
        problem = self._holding(now, self._day)
        try:
            plan = redispatch(problem, is_on)
        except SolverFailure:
            return None
        low, high = on_bounds(problem)
        if ((is_on < low) | (is_on > high)).any() or plan.costs["penalties"].sum() > 1:
            return None
        self._repeats_left -= 1
        self._tables.append(self._tables[-1].assign(time_h=now.time_h + np.arange(now.hours)))
        return commitment_of(plan, now)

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
            plan = every_unit(problem)
        self._day = commitment_of(plan, now)
        self._repeats_left = self.plan_days - 1 if np.isfinite(plan.bound) else 0
        self._gaps.append(plan.gap)
        self._tables.append(plan_table(plan, problem, now))

    def _solve(self, problem: CommitmentProblem) -> Plan:
        start = None
        if problem.units_regulate and problem.vehicles_regulate and problem.groups:
            # The saving may be smaller than the gap, so the joint plan starts from the units'.
            alone = replace(problem, vehicles_regulate=False, vehicle_pay_per_mw=0.0)
            start = self._solve(alone)
        return solve_once(solve_by_decomposition, problem, self.gap, self.rounds, start)

    def _holding(self, now: DayAheadObservation, day: Commitment) -> CommitmentProblem:
        """The problem of holding at least the plan's capacity, from whoever can now."""
        problem = self._problem(now, len(day.is_on))
        if not now.market:
            return problem
        assert day.up_mw is not None and day.down_mw is not None
        held_mw = [
            unit_mw.sum(axis=1) + sum(fleet_kw.values()) / 1000
            for unit_mw, fleet_kw in (
                (day.up_mw, day.fleet_up_kw),
                (day.down_mw, day.fleet_down_kw),
            )
        ]
        return replace(problem, required_mw=np.array(held_mw))

    def _problem(self, now: DayAheadObservation, hours: int) -> CommitmentProblem:
        market = now.market
        bus_mw = bus_load_mw(now, hours)
        owned = [(name, group) for name, offer in now.fleets.items() for group in offer.groups]
        problem = CommitmentProblem(
            units=now.units,
            load_mw=bus_mw.sum(axis=1) + fixed_mw(now),
            state_h=now.state_h,
            output_mw=now.last_mw,
            is_up=now.supply.is_up if now.supply else True,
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
        fleet = [list(now.fleets).index(name) for name, _ in owned]
        group_pay = market.hourly_vehicle_pay_per_mw[:hours, fleet].T
        return replace(
            problem,
            unit_pay_per_mw=market.hourly_unit_pay_per_mw[:hours].T,
            vehicle_pay_per_mw=group_pay if problem.vehicles_regulate else 0.0,
            required_mw=required_mw,
            scenarios=scenarios,
            deployment_cost_per_mwh=np.moveaxis(
                market.hourly_deployment_cost_per_mwh[:hours], 0, 2
            ),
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
            title="regulation capacity in the first plan, before re-planning",
            table="plan",
            x="time_h",
            y=["unit_up_mw", "unit_down_mw", "vehicle_up_mw", "vehicle_down_mw"],
            y_label="capacity, MW",
            kind="step",
        )
        tables = {"plan": table}
        if self._scenarios:
            signal_mw = self._scenarios.signal_mw
            tables["scenarios"] = pd.DataFrame(
                {
                    "plan_h": np.arange(signal_mw.shape[1]) / STEPS_PER_HOUR,
                    "lowest_mw": signal_mw.min(axis=0),
                    "highest_mw": signal_mw.max(axis=0),
                }
            )
        return Findings(
            metrics={"planned_cost": float(run.cost.sum(skipna=False)), "gap": gap},
            tables=tables,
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
