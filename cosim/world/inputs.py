"""Everything that a scenario's runs share: its files, its grid and its timeline."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cosim.base.errors import InputError, listed
from cosim.base.limits import MAX_PERIODS, MAX_STAYS, MAX_VEHICLES, check_limit
from cosim.base.timeline import DAY_MS, HOUR_MS, MINUTE_MS, Timeline, on_the_clock
from cosim.behaviour.logged import logged_within
from cosim.readers.alignment import meets_by_instants
from cosim.readers.logs import ChargingLog, read_log
from cosim.readers.zones import without_clock_notes
from cosim.scenario.fleets import Fleet
from cosim.scenario.schema import Scenario, Time
from cosim.scenario.section import sections_in
from cosim.scenario.series import Series
from cosim.world.billing import Billing
from cosim.world.data_checks import data_problems
from cosim.world.generators import Generators, generators_of
from cosim.world.homes import sized

if TYPE_CHECKING:
    from grids.grid import Grid

DEFAULT_START = pd.Timestamp("2026-03-02")
DAY = pd.Timedelta(days=1)
AT_THE_METER = (".building_kw", ".solar_kw", ".site_limit_kw", ".export_limit_kw")


@dataclass(frozen=True)
class Inputs:
    """Read once, and changed by no run."""

    scenario: Scenario
    timeline: Timeline
    grid: "Grid | None"
    logs: dict[str, ChargingLog]
    billing: Billing
    fleets: dict[str, dict[str, Fleet]]
    """By aggregator, each with its number of vehicles."""
    notes: list[str] = field(default_factory=list)
    """How the series and the grid were read. Each log has its own."""
    generators: Generators | None = None


def read_logs(scenario: Scenario) -> tuple[Timeline, dict[str, ChargingLog]]:
    """The aggregators' logs by name, and the timeline, which may be theirs."""
    logs = {
        name: read_log(Path(aggregator.log.file), aggregator.log.reading)
        for name, aggregator in scenario.aggregators.items()
        if aggregator.log
    }
    return _timeline(scenario.time, logs), logs


def read_inputs(scenario: Scenario) -> Inputs:
    _check_vehicles(scenario, _fleets(scenario, None), {})
    timeline, logs = read_logs(scenario)
    if problems := list(data_problems(scenario, timeline, logs)):
        raise InputError(problems[0]) if len(problems) == 1 else listed(scenario.name, problems)
    grid = None
    notes: list[str] = []
    if scenario.grid:
        grid, notes = _grid(scenario)
    elif idle := _needs_a_grid(scenario):
        raise InputError(f"{idle} needs a [grid]. Add one, or remove the key.")
    fleets = _fleets(scenario, grid)
    _check_vehicles(scenario, fleets, logs, len(timeline.calendar_days()))
    for key, section in sections_in(scenario):
        if isinstance(section, Series) and section.file:
            read = section.read()
            # A signal is read by its own days.
            is_placed = key != "regulation.signal" and meets_by_instants(
                read, timeline, section.first_day
            )
            notes += without_clock_notes(read.notes) if is_placed else read.notes
            if section.gaps == "interpolate":
                notes.append(f"{key}: gaps in {Path(section.file).name} are interpolated.")
    if grid:
        from cosim.world.grid_notes import load_notes

        notes += load_notes(scenario, timeline, grid)
    series = {key: each for key, each in sections_in(scenario) if isinstance(each, Series)}
    billing = Billing.of(
        {key: series[key] for key in series if key.endswith("per_kwh")},
        {key: series[key] for key in series if key.endswith(AT_THE_METER)},
        timeline,
        by_quarter_hours=not all(each.is_plain for each in scenario.aggregators.values()),
    )
    notes += [
        f"{key} changes within periods. Meters and bills follow each change, but policies and "
        "the time series have each period's mean."
        for key in billing.finer_than_periods
    ]
    notes, generators = list(dict.fromkeys(notes)), generators_of(scenario, timeline, grid)
    return Inputs(scenario, timeline, grid, logs, billing, fleets, notes, generators)


def _grid(scenario: Scenario) -> tuple["Grid", list[str]]:
    from cosim.world.grid_notes import balance_warning
    from grids.costs import with_scaled_costs
    from grids.errors import GridError
    from grids.loading import grid_notes, load_grid
    from grids.power_flow import power_flow

    assert scenario.grid is not None
    grid = with_scaled_costs(load_grid(scenario.grid.network), scenario.grid.cost_scale)
    try:
        power_flow(grid, scenario.grid.phases)  # chooses the engine, once
    except GridError as error:
        raise InputError(f"grid.phases: {error}") from None
    except Exception as error:  # pandapower raises many kinds
        raise InputError(
            f"grid.network: no power flow can be run on {grid.name} ({error}). Mend it."
        ) from None
    return grid, balance_warning(scenario, grid) + grid_notes(grid, for_a_run=True)


def _needs_a_grid(scenario: Scenario) -> str | None:
    settings = {
        "generation.shape": scenario.generation,
        "base_load.spread": scenario.base_load.spread,
        "base_load.bus_kvar": scenario.base_load.bus_kvar,
    }
    return next((key for key, value in settings.items() if value), None)


def _fleets(scenario: Scenario, grid: "Grid | None") -> dict[str, dict[str, Fleet]]:
    return {
        name: {key: sized(fleet, grid) for key, fleet in aggregator.fleets.items()}
        for name, aggregator in scenario.aggregators.items()
    }


def _check_vehicles(
    scenario: Scenario,
    by_site: dict[str, dict[str, Fleet]],
    logs: dict[str, ChargingLog],
    days: int = 1,
) -> None:
    fleets = [fleet for each in by_site.values() for fleet in each.values()]
    stations = scenario.stations.values()
    logged = sum(len(log.stays) for log in logs.values())
    swapping = sum(station.vehicles for station in stations)
    vehicles = sum(fleet.vehicles for fleet in fleets) + swapping + logged
    check_limit(scenario.name, vehicles, MAX_VEHICLES, "vehicles", "Use fewer.")
    spares = sum(station.vehicles * station.spare_ratio for station in stations)
    check_limit(scenario.name, spares, MAX_VEHICLES, "spare batteries", "Lower spare_ratio.")
    stays = days * (sum(fleet.stays_a_day for fleet in fleets) + swapping)
    check_limit(scenario.name, stays, MAX_STAYS, "stays to draw", "Use fewer vehicles or days.")


def _timeline(time: Time, logs: dict[str, ChargingLog]) -> Timeline:
    start = DEFAULT_START if time.start is None else pd.Timestamp(time.start)
    if not 1900 < start.year < 2080:
        raise InputError(f"time.start is in the year {start.year}. Use one from 1901 to 2079.")
    days = time.days or 1
    step_ms = time.step_minutes * MINUTE_MS
    remedy = "Lower time.days, or raise time.step_minutes."
    check_limit("the run", days * DAY_MS / step_ms, MAX_PERIODS, "periods", remedy)
    if logs:
        firsts = [log.stays.arrival.min() for log in logs.values()]
        if len({first.tz is None for first in firsts}) > 1:
            raise InputError(
                f"of the logs of {', '.join(logs)}, only some have a time zone. Make them alike."
            )
        zone = firsts[0].tz
        if time.start is None:
            start = min(firsts).normalize()
        elif start.tz is None or zone is None:
            start = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        else:
            start = start.tz_convert(zone)
        if time.days is None:
            last = max(log.stays.departure.max() for log in logs.values())
            last = last.tz_convert(zone) if zone else last
            days = math.ceil((last.tz_localize(None) - start.tz_localize(None)) / DAY)
            span = f"the run from {start:%Y-%m-%d} to the log's end on {last:%Y-%m-%d}"
            remedy = "Check those dates, set time.start and time.days, or raise time.step_minutes."
            check_limit(span, days * DAY_MS / step_ms, MAX_PERIODS, "periods", remedy)
    # Whole days end at the start's time on the clock, though a change makes one 23 or 25 h long.
    whole, part = divmod(days, 1)
    wall = pd.DatetimeIndex([start.tz_localize(None) + whole * DAY])
    whole_ms = (
        (on_the_clock(wall, start.tz)[0] - start) / pd.Timedelta(milliseconds=1) if whole else 0
    )
    periods = max(math.ceil(round(whole_ms + part * DAY_MS) / step_ms), 1)
    horizon = max(math.ceil(round(time.horizon_h * HOUR_MS) / step_ms), 1)
    timeline = Timeline(start, step_ms, periods, horizon)
    for name, log in logs.items():
        if not logged_within(log, timeline, timeline.end_ms, time.start_empty).any():
            arrival = log.stays.arrival
            raise InputError(
                f"aggregators.{name}.log: its stays start from {arrival.min():%Y-%m-%d} to "
                f"{arrival.max():%Y-%m-%d}, none within the run. Change time.start or time.days."
            )
    return timeline
