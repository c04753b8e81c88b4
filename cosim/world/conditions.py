"""Base load and prices: the truth, and the forecasts that policies get."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, HOUR_MS, Timeline
from cosim.behaviour.streams import Streams
from cosim.scenario.schema import Scenario
from cosim.scenario.series import WEEKDAY_LOAD
from cosim.world.forecast_errors import ForecastErrors

if TYPE_CHECKING:
    from cosim.world.bus_loads import BusLoads
    from grids.grid import Grid


class Conditions:
    """What surrounds the agents, with an entry for every period to the end of the last horizon."""

    def __init__(
        self, scenario: Scenario, timeline: Timeline, grid: "Grid | None", streams: Streams
    ) -> None:
        self._timeline = timeline
        self.is_perfect = scenario.forecast.is_perfect
        self.price_per_kwh = scenario.prices.per_kwh.on(timeline)

        settings = scenario.base_load
        network_kw = 1000 * grid.load_mw if grid else 0.0
        peak_kw = network_kw if settings.peak_kw is None else settings.peak_kw
        if grid and peak_kw and not network_kw:
            raise InputError(f"base_load.peak_kw: {grid.name} has no load to scale. Use bus_kw.")
        largest = settings.shape.largest
        if settings.peak_kw is None and not grid and settings.shape.values != WEEKDAY_LOAD:
            if not settings.shape.file:
                raise InputError(
                    "base_load.shape: without a grid it has no size. Set base_load.peak_kw."
                )
            peak_kw = largest
        if largest <= 0:
            raise InputError(
                "base_load.shape: no value is above 0. For no load, remove it and set peak_kw = 0."
            )
        self.base_load_kw = settings.shape.on(timeline) / largest * peak_kw
        self._expected_kw = self.base_load_kw
        self.bus_loads: BusLoads | None = None
        if grid:
            from cosim.world import bus_loads

            shape = self.base_load_kw / (network_kw or 1.0)
            loads = self.bus_loads = bus_loads.BusLoads(scenario, timeline, grid, shape, streams)
            scaled_kw = self.base_load_kw if loads.scale is shape else loads.scale * network_kw
            self.base_load_kw = scaled_kw + loads.extra_kw()
            self._expected_kw = scaled_kw + loads.extra_kw(self.is_perfect)

        errors, may_err = scenario.forecast, not self.is_perfect
        load_error = errors.load_error * (may_err and self.base_load_kw.any())
        self._load_errors = ForecastErrors(load_error, timeline, streams, "load error")
        price_error = errors.price_error * may_err
        self._price_errors = ForecastErrors(price_error, timeline, streams, "price error")

    def ahead(self, period: int) -> slice:
        return slice(period, period + self._timeline.horizon)

    def load_bias(self, period: int) -> np.ndarray:
        """The forecast base load over the true one, across the horizon."""
        return self._load_errors.bias(period)

    def observed(self, period: int) -> dict[str, Any]:
        """The fields of an `Observation` at the start of a period."""
        timeline = self._timeline
        left_ms = DAY_MS - period * timeline.step_ms % DAY_MS
        return {
            "period": period,
            "time_h": period * timeline.step_ms / HOUR_MS,
            "step_h": timeline.step_h,
            "hour_of_day": timeline.wall_h.item(period) % 24,
            "periods_left_in_day": -(-left_ms // timeline.step_ms),
            "base_load_kw": self._load_errors.forecast(self._expected_kw, period),
            "price_per_kwh": self._price_errors.forecast(self.price_per_kwh, period),
            "perfect_foresight": self.is_perfect,
        }
