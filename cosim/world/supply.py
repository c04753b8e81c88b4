"""Generating units that fail and are repaired, and the load that they cannot serve."""

from collections.abc import Generator, Sequence

import numpy as np
import simpy

from cosim.base.timeline import HOUR_MS, Timeline
from cosim.behaviour.streams import Streams
from cosim.policy.observations import read_only
from cosim.policy.supply import Supply
from cosim.world.balance import Balance, batteries_mw, level_at, spans_as_changes
from cosim.world.clock import Instant, Phase
from cosim.world.generators import BASE_LOAD, Generators
from cosim.world.inputs import Inputs
from cosim.world.site import Site


class PowerSupply:
    """The units that are up make up for the others at once, within their capacities."""

    balance: Balance
    """Of the whole run, once it is closed."""

    def __init__(
        self,
        env: simpy.Environment,
        inputs: Inputs,
        base_load_kw: np.ndarray,
        sites: Sequence[Site],
        streams: Streams,
    ) -> None:
        assert inputs.generators is not None
        self.units: Generators = inputs.generators
        self.timeline: Timeline = inputs.timeline
        self._base_load_kw, self.sites = base_load_kw, sites
        self.outages = self.units.outages(self.timeline.end_ms, streams)
        self.stops = self.outages
        """When each unit can give nothing. Under a commitment that lasts until the next hour."""
        self.is_up = np.ones(len(self.units.name), dtype=bool)
        self.is_on: np.ndarray | None = None
        """Under a commitment, a row a period of the units that run."""
        self.loss_mw = np.zeros(self.timeline.periods)
        """What a network takes beyond the base load and the meters, which the units serve too."""
        self.signal_mw = np.zeros(0)
        """A regulation signal, in equal steps over the run. It is load."""
        self.load_ms, self.ripple_kw = self._ripple(inputs)
        env.process(self._failures_and_repairs(env))

    def commit(self, is_on: np.ndarray) -> None:
        """Puts the units under a commitment, which starts them only on the hour."""
        self.is_on = np.tile(is_on, (self.timeline.periods, 1))
        stops = np.sort(self.outages, order=["thing", "start_ms"])
        end_ms = stops["end_ms"].clip(max=self.timeline.end_ms + 1)
        stops["end_ms"] = -(-end_ms // HOUR_MS) * HOUR_MS
        earlier_end_ms = stops["end_ms"][:-1] * (np.diff(stops["thing"]) == 0)
        stops["start_ms"][1:] = np.maximum(stops["start_ms"][1:], earlier_end_ms)
        self.stops = stops[stops["start_ms"] < stops["end_ms"]]

    def is_usable(self, time_ms: int) -> np.ndarray:
        """Which units are within no stop."""
        stopped = self._stops_within(time_ms, time_ms + 1)["thing"]
        return np.bincount(stopped, minlength=len(self.is_up)) == 0

    def is_running(self, time_ms: int) -> np.ndarray:
        is_on = True if self.is_on is None else self.is_on[time_ms // self.timeline.step_ms]
        return self.is_usable(time_ms) & is_on

    def usable_share(self, from_ms: int, until_ms: int) -> np.ndarray:
        stops = self._stops_within(from_ms, until_ms)
        lengths_ms = stops["end_ms"].clip(max=until_ms) - stops["start_ms"].clip(min=from_ms)
        return 1 - np.bincount(stops["thing"], lengths_ms, len(self.is_up)) / (until_ms - from_ms)

    def any_stopped(self, periods: slice) -> np.ndarray:
        """For each period, whether a stop reaches into it."""
        edges_ms = np.arange(periods.start, periods.stop + 1) * self.timeline.step_ms
        stops = self._stops_within(edges_ms[0], edges_ms[-1])
        begun = np.searchsorted(np.sort(stops["start_ms"]), edges_ms[1:])
        return begun > np.searchsorted(np.sort(stops["end_ms"]), edges_ms[:-1], side="right")

    def change_times_ms(self, period: int) -> np.ndarray:
        """The period's start, and when stops begin and end within it."""
        from_ms, until_ms = period * self.timeline.step_ms, (period + 1) * self.timeline.step_ms
        stops = self._stops_within(from_ms, until_ms)
        times_ms = np.concatenate([[from_ms], stops["start_ms"], stops["end_ms"]])
        return np.unique(times_ms[(from_ms <= times_ms) & (times_ms < until_ms)])

    def observe(self, period: int) -> Supply:
        start_ms, is_usable = period * self.timeline.step_ms, self.is_up
        if self.is_on is not None:  # one whose stop ends now has yet to be started
            is_usable = self.is_running(start_ms) & self.is_usable(start_ms - 1)
        return Supply(
            name=self.units.name,
            capacity_mw=read_only(self.units.capacity_mw.copy()),
            is_up=read_only(self.is_up.copy()),
            available_mw=float(self.units.capacity_mw @ is_usable - self.units.other_load_mw),
            loss_mw=float(self.loss_mw[max(period - 1, 0)]),
        )

    def close(self) -> None:
        self.balance = self.balance_of(0, self.timeline.periods)

    def balance_of(self, first: int, last: int) -> Balance:
        """From period `first` until before `last`, which must have been played."""
        step_ms, units = self.timeline.step_ms, self.units
        from_ms, until_ms = first * step_ms, last * step_ms
        down = self._stops_within(from_ms, until_ms)
        lost = spans_as_changes(down["start_ms"], down["end_ms"], units.capacity_mw[down["thing"]])
        drawn = [batteries_mw(site.chargers.ledger, from_ms, until_ms) for site in self.sites]
        slots_ms = self.load_ms[slice(*np.searchsorted(self.load_ms, [from_ms, until_ms]))]
        if signal_ms := len(self.signal_mw) and self.timeline.end_ms // len(self.signal_mw):
            slots_ms = np.arange(from_ms, until_ms, signal_ms)
        edges_ms = np.concatenate([slots_ms, [until_ms], *(at for at, _ in (lost, *drawn))])
        edges_ms = np.sort(edges_ms.clip(from_ms, until_ms), kind="stable")
        lengths_ms = np.diff(edges_ms)
        start_ms = edges_ms[:-1][lengths_ms > 0]
        period = start_ms // step_ms

        available_mw = units.capacity_mw.sum() - level_at(start_ms, [lost])
        for unit in range(len(units.name)) if self.is_on is not None else ():
            assert self.is_on is not None
            own = down[down["thing"] == unit]
            changes = spans_as_changes(own["start_ms"], own["end_ms"], np.ones(len(own)))
            is_idle = ~self.is_on[period, unit] & (level_at(start_ms, [changes]) == 0)
            available_mw -= units.capacity_mw[unit] * is_idle

        other_kw = self._base_load_kw[first:last] + 1000 * self.loss_mw[first:last]
        for site in self.sites:
            other_kw = other_kw + site.meter_kw[first:last] - site.power_kw[first:last]
        load_kw = other_kw[period - first]
        if self.ripple_kw is not None:
            load_kw += self.ripple_kw[np.searchsorted(self.load_ms, start_ms, side="right") - 1]
        vehicles_mw = level_at(start_ms, drawn)
        load_mw = load_kw / 1000 + vehicles_mw + units.other_load_mw
        if signal_ms:
            load_mw += self.signal_mw[start_ms // signal_ms]
        hours = lengths_ms[lengths_ms > 0] / HOUR_MS
        return Balance(start_ms, hours, available_mw.round(9), load_mw, vehicles_mw)

    def _stops_within(self, from_ms: int, until_ms: int) -> np.ndarray:
        return self.stops[(self.stops["start_ms"] < until_ms) & (self.stops["end_ms"] > from_ms)]

    def _ripple(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray | None]:
        """When the base load changes, and by how much it then differs from its period's mean."""
        slots, timeline = self.units.load_slots, self.timeline
        if slots is None:
            return np.arange(timeline.periods) * timeline.step_ms, None
        means = inputs.scenario.base_load.shape.on(timeline)
        largest = np.abs(means).argmax()
        scale = self._base_load_kw[largest] / means[largest] if means[largest] else 0.0
        return slots.start_ms, scale * (slots.powers[BASE_LOAD] - means[slots.period])

    def _failures_and_repairs(self, env: simpy.Environment) -> Generator[simpy.Event, None, None]:
        outages = self.outages
        times_ms = np.concatenate([outages["end_ms"], outages["start_ms"]])
        order = np.argsort(times_ms, kind="stable")
        order = order[times_ms[order] <= self.timeline.end_ms]
        units = np.tile(outages["thing"], 2)[order].tolist()
        is_repair = (order < len(outages)).tolist()
        for time_ms, unit, is_up in zip(times_ms[order].tolist(), units, is_repair, strict=True):
            yield Instant(env, time_ms, Phase.OUTAGE)
            self.is_up[unit] = is_up
