"""The first stage of joint regulation: an hourly unit commitment that also buys capacity.

    minimise   fuel + starts + capacity payments + the groups' base charging + penalties
    such that  output meets the load, within line limits by PTDF;
               units keep their limits, ramps, and minimum up and down times;
               a unit's capacity is within its headroom and what it ramps in 5 minutes;
               a group's is within its ratings around its base power, which meets drivers' needs.

Balance, reserves and line limits are soft, so that there is always a plan. Power is in MW.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from agents.optimisers.linear import Program, Term
from agents.regulation.signal_paths import Scenarios
from cosim.policy.regulation import VehicleGroup
from cosim.policy.units import Units

IMBALANCE_COST_PER_MWH = 50_000.0
BREACH_COST_PER_MWH = 5_000.0
"""For each MW that a line carries too much, or that a required reserve lacks."""
FUEL_TOLERANCE = 5e-5
MAX_FUEL_SEGMENTS = 16


@dataclass(frozen=True, kw_only=True)
class Lines:
    """A row a branch. Its flow is `base_mw` plus the factors times each output or charging."""

    limit_mw: np.ndarray
    base_mw: np.ndarray
    unit_factors: np.ndarray
    group_factors: np.ndarray


@dataclass(frozen=True, kw_only=True)
class CommitmentProblem:
    """Arrays have an entry an hour. Where they have two rows, those are up and down."""

    units: Units
    load_mw: np.ndarray
    state_h: np.ndarray
    """How long each unit has been on; negative for off."""
    output_mw: np.ndarray | None = None
    """In the hour before, if known."""
    is_up: np.ndarray | bool = True
    """No repair is counted on."""
    ramps: bool = True
    reserve: float = 0.0
    """The committed units' ratings exceed the load by this share."""
    lines: Lines | None = None
    groups: tuple[VehicleGroup, ...] = ()
    price_per_mwh: np.ndarray = field(default_factory=lambda: np.zeros(1))
    units_regulate: bool = True
    vehicles_regulate: bool = True
    unit_pay_per_mw: float | np.ndarray = 0.0
    """One price, or a row a unit."""
    vehicle_pay_per_mw: float | np.ndarray = 0.0
    """One price, or a row a group."""
    required_mw: np.ndarray | None = None
    """Capacity to hold whatever the scenarios say."""
    scenarios: Scenarios | None = None
    deployment_cost_per_mwh: float | np.ndarray = 0.0
    """One price, or up and down by unit and hour."""
    shortfall_cost_per_mwh: float = 0.0
    wear_segments: int = 4
    sustain_h: float = 0.0
    """How long a group must have the energy, or the room, to deploy all of its capacity."""

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    @property
    def deployment_costs_per_mwh(self) -> np.ndarray:
        return np.broadcast_to(self.deployment_cost_per_mwh, (2, len(self.units), self.hours))

    def of_groups(self, name: str) -> np.ndarray:
        """An hourly field of the groups, in MW or MWh: a row a group."""
        return np.reshape([getattr(group, name) for group in self.groups], (-1, self.hours)) / 1000


@dataclass(frozen=True)
class Capacities:
    """What the first stage hands to the second: its variables, or their values."""

    unit_mw: np.ndarray
    """Up and down, by unit and hour."""
    group_mw: np.ndarray
    base_mw: np.ndarray
    """Each group's charging without a signal."""

    @property
    def flat(self) -> np.ndarray:
        return np.concatenate([self.unit_mw.ravel(), self.group_mw.ravel(), self.base_mw.ravel()])

    def at(self, values: np.ndarray) -> "Capacities":
        return Capacities(
            *(np.maximum(values[each], 0) for each in (self.unit_mw, self.group_mw, self.base_mw))
        )


class FirstStage:
    """Adds the first stage to a program, and holds its variables."""

    def __init__(self, program: Program, problem: CommitmentProblem) -> None:
        self._program, self._problem = program, problem
        self._costs: dict[str, list[Term]] = {}
        self.on_bounds = on_bounds(problem)
        self.on = program.variables(self.on_bounds[0].shape, *self.on_bounds)
        self.is_open = self.on_bounds[0] < self.on_bounds[1]
        """Where the commitment is still to be decided."""
        self.output = self._output()
        self._ramps(*self._starts_and_stops())
        self.capacities = Capacities(self._unit_capacity(), *self._groups())
        self._system()

    def hourly_costs(self, values: np.ndarray) -> dict[str, np.ndarray]:
        hours = self._problem.hours
        return {
            part: np.concatenate(
                [(values[variables] * factor).reshape(-1, hours) for factor, variables in terms]
            ).sum(axis=0)
            for part, terms in self._costs.items()
        }

    def _pay(self, part: str, factor: ArrayLike, variables: np.ndarray) -> None:
        self._costs.setdefault(part, []).append((factor, variables))
        self._program.minimise((factor, variables))

    def _slack(self, shape: tuple[int, ...], cost: float) -> np.ndarray:
        slack = self._program.variables(shape)
        self._pay("penalties", cost, slack)
        return slack

    def _output(self) -> np.ndarray:
        """Fuel is piecewise linear, in enough chords to stay within the tolerance."""
        program, units, on = self._program, self._problem.units, self.on
        output = program.variables(on.shape, -np.inf)
        self._pay("fuel_cost", units.cost_per_h(units.min_mw)[:, None], on)
        sums = program.equal(0, (-1, output), (units.min_mw[:, None], on))
        span_mw = units.max_mw - units.min_mw
        allowed = np.maximum(FUEL_TOLERANCE * np.abs(units.cost_per_h(units.max_mw)), 1e-9)
        counts = np.ceil(span_mw / 2 * np.sqrt(np.maximum(units.cost[:, 2], 0) / allowed))
        for unit, count in enumerate(np.clip(counts, 1, MAX_FUEL_SEGMENTS).astype(int)):
            edges_mw = np.linspace(units.min_mw[unit], units.max_mw[unit], count + 1)[:, None]
            segments = program.variables((count, on.shape[1]), 0, span_mw[unit] / count)
            _, linear, square = units.cost[unit]
            self._pay("fuel_cost", linear + square * (edges_mw[:-1] + edges_mw[1:]), segments)
            program.extend(sums[unit], (1, segments))
            if self.is_open[unit].any():
                program.at_most(0, (1, segments), (-span_mw[unit] / count, on[unit]))
        return output

    def _starts_and_stops(self) -> tuple[np.ndarray, np.ndarray]:
        program, units, on = self._program, self._problem.units, self.on
        state_h, hours = self._problem.state_h[:, None], self._problem.hours
        start, stop, cold = program.variables((3, *on.shape), 0, 1)
        self._pay("start_cost", units.hot_start_cost[:, None], start)
        self._pay("start_cost", (units.cold_start_cost - units.hot_start_cost)[:, None], cold)
        hour = np.arange(hours)
        changes = program.equal((state_h > 0) * (hour == 0), (1, on), (-1, start), (1, stop))
        program.extend(changes[:, 1:], (-1, on[:, :-1]))

        hot_h = (units.min_down_h + units.cooling_h)[:, None]
        still_hot = (state_h <= 0) & (hour - state_h <= hot_h)
        stays_up, stays_down = program.at_most(0, (-1, on)), program.at_most(1, (1, on))
        starts_hot = program.at_most(still_hot, (1, start), (-1, cold))
        for ago in range(int(min(hours, max(hot_h.max() + 1, units.min_up_h.max())))):
            earlier, later = np.s_[:, : hours - ago], np.s_[:, ago:]
            program.extend(stays_up[later], (1.0 * (ago < units.min_up_h[:, None]), start[earlier]))
            is_resting = ago < units.min_down_h[:, None]
            program.extend(stays_down[later], (1.0 * is_resting, stop[earlier]))
            program.extend(
                starts_hot[later], (-1.0 * (~is_resting & (ago <= hot_h)), stop[earlier])
            )
        return start, stop

    def _ramps(self, start: np.ndarray, stop: np.ndarray) -> None:
        """A unit starts to, and stops from, its minimum or an hour's ramp, whichever is more."""
        program, problem, output = self._program, self._problem, self.output
        if not problem.ramps:
            return
        ramp_mw = problem.units.ramp_mw_per_h[:, None]
        jump_mw = np.maximum(ramp_mw, problem.units.min_mw[:, None])
        before_mw = np.zeros(output.shape)
        if problem.output_mw is not None:
            before_mw[:, 0] = problem.output_mw
        is_free = (np.arange(problem.hours) == 0) & (problem.output_mw is None)
        running = [(-ramp_mw, self.on), (ramp_mw, start)]
        for sign, switch in ((1, start), (-1, stop)):
            high_mw = np.where(is_free, np.inf, sign * before_mw + 1e-6)
            rows = program.at_most(high_mw, (sign, output), (-jump_mw, switch), *running)
            program.extend(rows[:, 1:], (-sign, output[:, :-1]))

    def _unit_capacity(self) -> np.ndarray:
        program, problem, units = self._program, self._problem, self._problem.units
        most_mw = units.regulation_ramp_mw[:, None] * problem.units_regulate
        capacity = program.variables((2, *self.on.shape), 0, most_mw)
        self._pay("regulation_unit_payments", problem.unit_pay_per_mw, capacity)
        program.at_most(0, (1, capacity), (-most_mw, self.on))
        program.at_most(0, (1, capacity[0]), (1, self.output), (-units.max_mw[:, None], self.on))
        program.at_most(0, (1, capacity[1]), (-1, self.output), (units.min_mw[:, None], self.on))
        return capacity

    def _groups(self) -> tuple[np.ndarray, np.ndarray]:
        program, problem = self._program, self._problem
        mean_mw, firm_mw = problem.of_groups("mean_charge_kw"), problem.of_groups("firm_charge_kw")
        shape = mean_mw.shape
        base = program.variables(shape, 0, mean_mw)
        self._pay("regulation_charging_cost", problem.price_per_mwh, base)
        capacity = program.variables((2, *shape), 0, np.inf if problem.vehicles_regulate else 0)
        self._pay("regulation_vehicle_payments", problem.vehicle_pay_per_mw, capacity)
        # Only those who are there all hour can give up their part of the base, or add to it.
        firm_base = program.variables(shape)
        program.constrain(0, np.maximum(mean_mw - firm_mw, 0), (1, base), (-1, firm_base))
        program.at_most(problem.of_groups("firm_discharge_kw"), (1, capacity[0]), (-1, firm_base))
        program.at_most(firm_mw, (1, capacity[1]), (1, firm_base))
        for group, own, up, down in zip(problem.groups, base, *capacity, strict=True):
            gain, (low_mwh, high_mwh) = program.variables(own.shape), gain_bounds_mwh(group)
            up_h = problem.sustain_h / group.discharge_efficiency
            program.at_least(low_mwh, (1, gain), (-up_h, up))
            program.at_most(
                high_mwh, (1, gain), (problem.sustain_h * group.charge_efficiency, down)
            )
            rows = program.equal(0, (1, gain), (-group.charge_efficiency, own))
            program.extend(rows[1:], (-1, gain[:-1]))
        return capacity, base

    def _system(self) -> None:
        program, problem, capacities = self._program, self._problem, self.capacities
        hourly, base = (problem.hours,), capacities.base_mw
        lacking, surplus = self._slack((2, *hourly), IMBALANCE_COST_PER_MWH)
        program.equal(problem.load_mw, (1, lacking), (-1, surplus), (1, self.output), (-1, base))
        if problem.reserve:
            program.at_least(
                (1 + problem.reserve) * problem.load_mw,
                (1, self._slack(hourly, BREACH_COST_PER_MWH)),
                (problem.units.max_mw[:, None], self.on),
                (-1 - problem.reserve, base),
            )
        if problem.required_mw is not None:
            program.at_least(
                problem.required_mw,
                (1, self._slack((2, *hourly), BREACH_COST_PER_MWH)),
                (1, capacities.unit_mw.swapaxes(0, 1)),
                (1, capacities.group_mw.swapaxes(0, 1)),
            )
        if lines := problem.lines:
            over, under = self._slack((2, *lines.base_mw.shape), BREACH_COST_PER_MWH)
            program.constrain(
                -lines.limit_mw[:, None] - lines.base_mw,
                lines.limit_mw[:, None] - lines.base_mw,
                (-1, over),
                (1, under),
                (lines.unit_factors.T[:, :, None], self.output[:, None]),
                (lines.group_factors.T[:, :, None], base[:, None]),
            )


def gain_bounds_mwh(group: VehicleGroup, slack_mwh: float = 1e-7) -> tuple[np.ndarray, np.ndarray]:
    """The least and most that a group may have gained by the end of each hour."""
    return (
        (group.min_kwh - group.stored_kwh) / 1000 - slack_mwh,
        (group.max_kwh - group.stored_kwh) / 1000 + slack_mwh,
    )


def on_bounds(problem: CommitmentProblem) -> tuple[np.ndarray, np.ndarray]:
    """The slack is on whenever it may be, and a unit that idles for nothing stays on."""
    units, state_h, hour = problem.units, problem.state_h[:, None], np.arange(problem.hours)
    idles_free = (units.min_mw <= 0) & (units.cost[:, 0] <= 0) & (problem.state_h > 0)
    must_run = (state_h > 0) & (hour + state_h < units.min_up_h[:, None])
    must_rest = (state_h <= 0) & (hour - state_h < units.min_down_h[:, None])
    may_run = ~must_rest & np.reshape(problem.is_up, (-1, 1))
    return 1.0 * (may_run & (must_run | (units.is_slack | idles_free)[:, None])), 1.0 * may_run
