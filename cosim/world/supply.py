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
        self._base_load_kw, self._sites = base_load_kw, sites
        self.outages = self.units.outages(self.timeline.end_ms, streams)
        self.is_up = np.ones(len(self.units.name), dtype=bool)
        self.is_on: np.ndarray | None = None
        """Under a commitment, a row a period of the units that run."""
        self.loss_mw = np.zeros(self.timeline.periods)
        """A network's losses, which the units serve too."""
        self.load_ms, self.ripple_kw = self._ripple(inputs)
        env.process(self._failures_and_repairs(env))

    def observe(self, period: int) -> Supply:
        is_usable = self.is_up if self.is_on is None else self.is_up & self.is_on[period]
        return Supply(
            name=self.units.name,
            capacity_mw=read_only(self.units.capacity_mw.copy()),
            is_up=read_only(self.is_up.copy()),
            available_mw=float(self.units.capacity_mw @ is_usable - self.units.other_load_mw),
        )

    def close(self) -> None:
        self.balance = self.balance_of(0, self.timeline.periods)

    def balance_of(self, first: int, last: int) -> Balance:
        """From period `first` until before `last`, which must have been played."""
        step_ms, units = self.timeline.step_ms, self.units
        from_ms, until_ms = first * step_ms, last * step_ms
        down = self.outages[
            (self.outages["start_ms"] < until_ms) & (self.outages["end_ms"] > from_ms)
        ]
        lost = spans_as_changes(down["start_ms"], down["end_ms"], units.capacity_mw[down["thing"]])
        drawn = [batteries_mw(site.chargers.ledger, from_ms, until_ms) for site in self._sites]
        slots_ms = self.load_ms[slice(*np.searchsorted(self.load_ms, [from_ms, until_ms]))]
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
        for site in self._sites:
            other_kw = other_kw + site.meter_kw[first:last] - site.power_kw[first:last]
        load_kw = other_kw[period - first]
        if self.ripple_kw is not None:
            load_kw += self.ripple_kw[np.searchsorted(self.load_ms, start_ms, side="right") - 1]
        vehicles_mw = level_at(start_ms, drawn)
        load_mw = load_kw / 1000 + vehicles_mw + units.other_load_mw
        hours = lengths_ms[lengths_ms > 0] / HOUR_MS
        return Balance(start_ms, hours, available_mw.round(9), load_mw, vehicles_mw)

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
