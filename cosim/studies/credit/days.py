"""The days on which load could be lost, and the simulation of one of them."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.base.timeline import DAY_MS, Timeline
from cosim.behaviour.streams import Streams
from cosim.readers.time_series import TimeSeries
from cosim.running.runs import simulate
from cosim.scenario.section import PolicyChoice, Section
from cosim.scenario.series import Series
from cosim.world.balance import Balance
from cosim.world.inputs import Inputs, read_inputs
from cosim.world.simulation import Simulation

MOST_DAYS_BEFORE = 7


@dataclass(frozen=True)
class Day:
    """One day of one run, with the days before it that are simulated too."""

    run: int
    number: int
    first: int
    added_mw: float


@dataclass(frozen=True)
class DayResult:
    energy_not_served_mwh: float
    agents_mw: np.ndarray
    """By period of the day: the mean power at all meters."""
    short_share: np.ndarray
    """By period: the share of it in which the base load alone would be short."""
    audit_violations: int


def bare_world(inputs: Inputs) -> Inputs:
    """The same units and load, without agents."""
    empty: dict[str, Any] = {"aggregators": {}, "stations": {}}
    empty["dispatcher"] = type(inputs.scenario.dispatcher)()
    return dataclasses.replace(inputs, scenario=inputs.scenario.model_copy(update=empty))


def bare_balance(bare: Inputs, run: int) -> Balance:
    simulation = Simulation(bare, run)
    simulation.run()
    assert simulation.supply is not None
    return simulation.supply.balance


def first_day(day: int, is_tight: np.ndarray, warm_up_days: int) -> int:
    """It goes back to `warm_up_days` in a row on which agents were hardly called."""
    first = day - warm_up_days
    while first > max(day - MOST_DAYS_BEFORE, 0) and is_tight[first : first + warm_up_days].any():
        first -= 1
    return max(first, 0)


def simulate_day(inputs: Inputs, day: Day) -> DayResult:
    """The units fail as in the day's run. The drivers have luck of their own."""
    units, timeline = inputs.generators, inputs.timeline
    assert units is not None
    from_ms = day.first * DAY_MS
    until_ms = min((day.number + 1) * DAY_MS, timeline.end_ms)
    outages = units.outages(until_ms, Streams(inputs.scenario.seed, day.run))
    outages = outages[outages["end_ms"] > from_ms]
    for name in ("start_ms", "end_ms"):
        outages[name] = np.maximum(outages[name] - from_ms, 0)

    start = timeline.times[from_ms // timeline.step_ms]
    part = _from(inputs.scenario, timeline, from_ms)
    # Days are counted on the clock, which may skip an hour.
    days = (until_ms - from_ms) / DAY_MS + (1 / 24 if start.tz else 0)
    time = part.time.model_copy(update={"start": start.to_pydatetime(), "days": days})
    own = read_inputs(part.model_copy(update={"time": time}))
    assert own.generators is not None
    given = dataclasses.replace(own.generators, given_outages=outages, other_load_mw=day.added_mw)
    luck = day.run * (timeline.end_ms // DAY_MS + 1) + day.number
    simulation, checks, _ = simulate(dataclasses.replace(own, generators=given), luck)

    assert simulation.supply is not None
    balance, step_ms = simulation.supply.balance, timeline.step_ms
    today = slice((day.number - day.first) * DAY_MS // step_ms, (until_ms - from_ms) // step_ms)
    is_short = balance.load_mw - balance.vehicles_mw > balance.available_mw
    return DayResult(
        float(balance.sums(balance.shed_mw, step_ms)[today].sum()),
        simulation.meter_kw[today] / 1000,
        balance.sums(is_short, step_ms)[today] / timeline.step_h,
        sum(checks.values()),
    )


class _Part(Series):
    """A series as a longer run has it, from some time on."""

    _whole: tuple[Series, Timeline, int]

    def read(self) -> TimeSeries:
        return self._whole[0].read()

    def on(self, timeline: Timeline) -> np.ndarray:
        series, whole, from_ms = self._whole
        step_ms, first = timeline.step_ms, from_ms // timeline.step_ms
        count = first + timeline.periods + timeline.horizon
        periods = min(first + timeline.periods, whole.end_ms // step_ms)
        return series.on(Timeline(whole.start, step_ms, periods, count - periods))[first:]


def _from(value: Any, whole: Timeline, from_ms: int) -> Any:
    """A scenario, or a part of one, whose series begin so much later."""
    if isinstance(value, Series):
        if value.values and value.days == 1:
            return value
        part = _Part.model_construct(**dict(value))
        part._whole = value, whole, from_ms
        return part
    if isinstance(value, dict):
        return {key: _from(each, whole, from_ms) for key, each in value.items()}
    if isinstance(value, Section) and not isinstance(value, PolicyChoice):
        return value.model_copy(update=_from(dict(value), whole, from_ms))
    return value
