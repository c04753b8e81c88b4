"""Plays a scenario with its future changed, and records all that passes to and from policies.

Each change leaves the past, the drivers' word so far and the forecasts exactly as they were.
So up to the cut, every policy must be told the same and answer the same, to the bit.
"""

import dataclasses
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pytest

import cosim
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.outages import OUTAGE, draw_outages
from cosim.behaviour.stays import REVISION
from cosim.policy.calls import PolicyCaller
from cosim.policy.regulation import STEPS_PER_HOUR
from cosim.world import (
    assembly,
    equipped_site,
    failing_points,
    failing_station,
    generators,
    regulation,
    simulation,
)
from cosim.world.billing import GRID_PRICE
from cosim.world.inputs import read_inputs

CUT_H = 2
CUT_MS = CUT_H * HOUR_MS
FORESEEN = ("departures", "arrivals", "trips", "swap times", "swap charges", "load", "price")
"""The kinds of future that perfect foresight gives away."""
OUTAGES = {"points": failing_points, "racks": failing_station, "units": generators}
"""The kinds that fail, and the module that draws each."""
KINDS = (*FORESEEN, "bookings", "revisions", "signal", *OUTAGES)
FORECAST = {"swap_time_error_h": 1, "swap_charge_error": 0.5, "price_error": 0.1}
"""A scenario must have these, and swap batteries that hold 50 kWh when full."""


class Call(NamedTuple):
    agent: str
    method: str
    time_h: float
    told: object
    answer: object


def calls_in(scenario, kinds=()):
    """Every call of a run in which these kinds of future are changed."""
    inputs, calls, call = read_inputs(cosim.load_scenario(scenario)), [], PolicyCaller.call

    def recorded(caller, method, time_h, *arguments):
        if hasattr(caller.policy, "world"):  # for those that are meant to cheat
            caller.policy.world = world
        told, answer = _frozen(arguments), call(caller, method, time_h, *arguments)
        calls.append(Call(caller.agent, method, time_h, told, _frozen(answer)))
        return answer

    if "price" in kinds:
        inputs.billing.prices[GRID_PRICE][inputs.billing.start_ms >= CUT_MS] *= 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PolicyCaller, "call", recorded)
        for module, name, change in (
            (assembly, "join_fleets", _change_stays),
            (assembly, "draw_requests", _change_swaps),
            (assembly, "Conditions", _change_series),
            (equipped_site, "SiteForecasts", _change_site),
            (regulation, "draw_signal", _change_signal),
        ):
            patch.setattr(module, name, _followed_by(getattr(module, name), change, kinds))
        for kind in OUTAGES.keys() & kinds:
            patch.setattr(OUTAGES[kind], "draw_outages", _other_outages)
        world = simulation.Simulation(inputs)
        world.run()
    return calls


def split(calls):
    """Those up to the cut, and the rest. The signal at the cut is news once it is deployed."""
    earlier = list(
        takewhile(lambda each: (each.time_h, each.method == "deploy") <= (CUT_H, 0), calls)
    )
    return earlier, calls[len(earlier) :]


def first_leak(calls, others, field):
    """The first call up to the cut whose `told` or `answer` depends on the future, or None."""
    for one, other in zip(split(calls)[0], split(others)[0], strict=True):
        if (one[:3], getattr(one, field)) != (other[:3], getattr(other, field)):
            return f"{one.agent}.{one.method} at {one.time_h:g} h"
    return None


def _frozen(value):
    """A copy that compares exactly. Solvers and functions show only in the answers."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype == object else (value.shape, value.tobytes())
    if dataclasses.is_dataclass(value):
        return {each.name: _frozen(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _frozen(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_frozen(each) for each in value]
    return repr(value) if np.isscalar(value) else type(value).__name__


def _followed_by(make, change, kinds):
    def changed(*arguments, **named):
        return change(make(*arguments, **named), kinds)

    return changed


def _change_stays(stays, kinds):
    rows = stays.rows
    arrival_ms, departure_ms = rows["arrival_ms"], rows["departure_ms"]
    word_ms, third = rows["declared_departure_ms"], np.arange(len(rows)) % 3
    is_there = (arrival_ms <= CUT_MS) & (departure_ms > CUT_MS)
    # One who has not come by the declared departure is known to be a no-show.
    is_to_come = (arrival_ms > CUT_MS) & (word_ms > CUT_MS + 1)
    if "departures" in kinds:
        is_early = departure_ms < word_ms
        departure_ms[is_there & is_early] = word_ms[is_there & is_early]
        departure_ms[is_there & ~is_early & (third > 0)] = CUT_MS + 1
    if "arrivals" in kinds:
        comes = is_to_come & (arrival_ms == NEVER)
        delayed, absent = (is_to_come & ~comes & (third == each) for each in (1, 2))
        arrival_ms[comes] = np.maximum(rows["declared_arrival_ms"][comes], CUT_MS + 1)
        departure_ms[comes] = word_ms[comes]
        arrival_ms[delayed] = (arrival_ms[delayed] + departure_ms[delayed]) // 2
        arrival_ms[absent] = departure_ms[absent] = NEVER
    if "trips" in kinds:
        rows["trip_kwh"][is_to_come] /= 2
    if "bookings" in kinds:
        word_ms[is_to_come & (rows["booked_ms"] > CUT_MS)] += HOUR_MS
    revisions = np.zeros(is_there.sum(), REVISION)
    revisions["stay"], revisions["made_ms"] = np.flatnonzero(is_there), CUT_MS + 1
    revisions["departure_ms"] = word_ms[is_there] + HOUR_MS * ("revisions" in kinds)
    return dataclasses.replace(stays, revisions=revisions)


def _change_swaps(requests, kinds):
    """The truth moves, and the forecast's error moves against it."""
    is_later = requests["arrival_ms"] > CUT_MS
    # 2 parts overrated by half, and 4 parts underrated by a quarter, are both forecast as 3.
    parts, error = (4, -0.5) if "swap charges" in kinds else (2, 1)
    requests["trip_kwh"][is_later] = 50 - parts * (7 + requests["vehicle"][is_later] % 5)
    requests["charge_error"][is_later] = error
    if "swap times" in kinds:
        mirrored_ms = requests["arrival_ms"] + 2 * (requests["time_error"] * HOUR_MS).astype(int)
        moves = is_later & (mirrored_ms > CUT_MS)
        requests["arrival_ms"][moves] = mirrored_ms[moves]
        requests["time_error"][moves] *= -1
        requests[:] = requests[requests["arrival_ms"].argsort(kind="stable")]
    return requests


def _change_series(conditions, kinds):
    """From the period that starts at the cut, by powers of 2, which floats undo exactly."""
    is_later = np.arange(len(conditions.price_per_kwh)) * conditions._timeline.step_ms >= CUT_MS

    def scale(truths, errors, factor):
        for truth in truths:
            truth[is_later] *= factor
        bias, undone = errors.bias, np.where(is_later, 1 / factor, 1)

        def as_before(period):
            is_kept = period <= is_later.argmax() and not conditions.is_perfect
            return bias(period) * (undone[conditions.ahead(period)] if is_kept else 1)

        errors.bias = as_before

    if "load" in kinds:
        by_bus = conditions.bus_loads
        loads = conditions.base_load_kw, conditions._expected_kw, by_bus.scale, by_bus._course
        scale(loads, conditions._load_errors, 0.5)
    if "price" in kinds:
        scale([conditions.price_per_kwh], conditions._price_errors, 2)
    return conditions


def _change_site(forecasts, kinds):
    """Building and solar halve after the period that starts at the cut, which reads them."""
    meter, timeline = forecasts._meter, forecasts._timeline
    is_later = np.arange(len(timeline.times)) * timeline.step_ms > CUT_MS
    truths = [(forecasts._building_kw, meter.building_kw), (forecasts._solar_kw, meter.solar_kw)]
    for errors, (by_period, by_slot) in zip(forecasts._errors, truths, strict=True):
        if errors and "load" in kinds:
            by_period[is_later] /= 2
            by_slot[is_later[meter.billing.period]] /= 2

            def as_before(period, bias=errors.bias):
                undone = 1 + is_later[period : period + timeline.horizon] * ~is_later[period]
                return bias(period) * undone

            errors.bias = as_before
    return forecasts


def _other_outages(failures, count, end_ms, streams):
    """Just after the cut, whatever is down is repaired, and whatever is up fails for good."""
    outages = draw_outages(failures, count, end_ms, streams)
    past = outages[outages["start_ms"] <= CUT_MS]
    is_down = past["end_ms"] > CUT_MS
    past["end_ms"][is_down] = CUT_MS + 1
    up = np.setdiff1d(np.arange(count if failures else 0), past["thing"][is_down])
    later = np.array([(thing, CUT_MS + 1, 2 * end_ms) for thing in up], OUTAGE)
    return np.sort(np.concatenate([past, later]))


def _change_signal(history_and_signal, kinds):
    if "signal" in kinds:
        history_and_signal[1][CUT_H * STEPS_PER_HOUR :] *= -1
    return history_and_signal
