"""What a policy is told of its site's meter and limits."""

from typing import NamedTuple

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import Timeline
from cosim.behaviour.streams import Streams
from cosim.policy.battery_tables import assembled
from cosim.policy.limits import Limits, connection_row
from cosim.policy.meter import Meter
from cosim.policy.observations import SiteFacts, read_only
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.schema import Forecast
from cosim.scenario.series import Series
from cosim.world.charge_points import Wiring
from cosim.world.forecast_errors import ForecastErrors
from cosim.world.site_meter import SiteMeter


class FeederRows(NamedTuple):
    """A site's part of a feeder's limits. Arrays are as in `Limits`."""

    names: tuple[str, ...]
    base: np.ndarray
    bound: np.ndarray
    by_port: np.ndarray


class SiteForecasts:
    """The limits and the export price are known. Building and solar are forecast with error."""

    def __init__(
        self,
        settings: Aggregator,
        meter: SiteMeter,
        wiring: Wiring,
        forecast: Forecast,
        timeline: Timeline,
        streams: Streams,
    ) -> None:
        def by_period(value: Series | float | None, default: float | np.ndarray) -> np.ndarray:
            if isinstance(value, Series):
                return value.on(timeline)
            return np.full(len(timeline.times), default if value is None else value, float)

        self._meter, self._timeline = meter, timeline
        self._building_kw = by_period(settings.building_kw, 0)
        self._solar_kw = by_period(settings.solar_kw, 0)
        self._export_per_kwh = (
            settings.export_per_kwh.on(timeline) if settings.export_per_kwh else None
        )
        self._import_kw = by_period(settings.site_limit_kw, np.inf)
        self._export_kw = by_period(settings.export_limit_kw, self._import_kw)
        firsts = meter.billing.period.searchsorted(np.arange(timeline.periods))
        self._import_kw[: len(firsts)] = np.minimum.reduceat(meter.import_limit_kw, firsts)
        self._export_kw[: len(firsts)] = np.minimum.reduceat(meter.export_limit_kw, firsts)
        self._errors = [
            ForecastErrors(error, timeline, streams, purpose)
            if kw.any() and not forecast.is_perfect
            else None
            for error, kw, purpose in (
                (forecast.building_error, self._building_kw, "building error"),
                (forecast.solar_error, self._solar_kw, "solar error"),
            )
        ]
        self.has_other_load = bool(self._building_kw.any() or self._solar_kw.any())
        self.true_other_kw = _without_vehicles_kw(
            self._building_kw, self._solar_kw, self._export_kw
        )
        bound = np.repeat(np.append(0, wiring.limit_a)[:, None], timeline.horizon, axis=1)
        self._limits = self._own_limits = Limits(
            names=wiring.limit_names,
            base=np.zeros(bound.shape),
            bound=bound,
            _by_point=read_only(wiring.coefficients.copy()),
            _min_kw=read_only(wiring.min_kw.copy()),
        )
        """All but the first row's base and bound, which `facts` fills in."""

    def heed(self, feeder: FeederRows) -> Limits:
        """Adds the feeder's rows to the site's own, for as many periods as they cover."""
        own, (ports, _), periods = self._own_limits, feeder.by_port.shape, feeder.base.shape[1]
        by_port = np.tile(feeder.by_port, (len(own._by_point), 1))
        self._limits = Limits(
            names=own.names + feeder.names,
            base=np.vstack([own.base[:, :periods], feeder.base]),
            bound=np.vstack([own.bound[:, :periods], feeder.bound]),
            _by_point=read_only(np.hstack([own._by_point.repeat(ports, axis=0), by_port])),
            _min_kw=read_only(own._min_kw.repeat(ports)),
        )
        return self._limits

    def other_load_kw(self, period: int) -> np.ndarray:
        """The forecast of the meter without vehicles and battery."""
        building_kw, solar_kw = self._building_and_solar_kw(period)
        export_kw = self._export_kw[period : period + len(solar_kw)]
        return _without_vehicles_kw(building_kw, solar_kw, export_kw)

    def facts(self, period: int, price_per_kwh: np.ndarray) -> SiteFacts:
        meter, ahead = self._meter, slice(period, period + self._timeline.horizon)
        building_kw, solar_kw = self._building_and_solar_kw(period)
        import_kw, export_kw = self._import_kw[ahead].copy(), self._export_kw[ahead].copy()
        battery_kw = meter.battery.gives_kw(self._timeline.step_h) if meter.battery else 0.0
        limits, room_kw, export_room_kw = self._limits, import_kw.copy(), export_kw.copy()
        base, bound = limits.base.copy(), limits.bound.copy()
        _leave_room(room_kw, export_room_kw, building_kw, solar_kw, battery_kw, base, bound)
        month, peak_cost_per_kw = meter.peaks.ahead(period)
        price = self._export_per_kwh
        rows = {**vars(limits), "base": read_only(base), "bound": read_only(bound)}
        shown = {
            "building_kw": read_only(building_kw),
            "solar_kw": read_only(solar_kw),
            "import_limit_kw": read_only(import_kw),
            "export_limit_kw": read_only(export_kw),
            "export_per_kwh": price_per_kwh if price is None else read_only(price[ahead].copy()),
            "battery": meter.battery.shown() if meter.battery else None,
            "month": read_only(month),
            "peak_cost_per_kw": read_only(peak_cost_per_kw),
            "billed_periods": min(self._timeline.periods - period, len(month)),
            "peak_so_far_kw": meter.peaks.so_far_kw,
            "quarter_so_far_kwh": meter.peaks.quarter_kwh,
        }
        return SiteFacts(
            room_kw=read_only(room_kw),
            export_room_kw=read_only(export_room_kw),
            limits=assembled(Limits, rows),
            meter=assembled(Meter, shown),
        )

    def _building_and_solar_kw(self, period: int) -> list[np.ndarray]:
        meter, ahead = self._meter, slice(period, period + self._timeline.horizon)
        forecasts_kw = [self._building_kw[ahead].copy(), self._solar_kw[ahead].copy()]
        for kw, errors, by_slot_kw in zip(
            forecasts_kw, self._errors, (meter.building_kw, meter.solar_kw), strict=True
        ):
            if errors:
                kw *= np.maximum(errors.bias(period), 0)
                kw[0] = by_slot_kw[meter.slot]
        return forecasts_kw


@compiled
def _leave_room(
    room_kw: np.ndarray,
    export_room_kw: np.ndarray,
    building_kw: np.ndarray,
    solar_kw: np.ndarray,
    battery_kw: float,
    base: np.ndarray,
    bound: np.ndarray,
) -> None:
    """Turns the limits into the vehicles' room, and that into the first row of `Limits`."""
    for period in range(len(room_kw)):
        import_kw = room_kw[period] - building_kw[period] + solar_kw[period]
        import_kw = max(import_kw + battery_kw * (period == 0), 0.0)
        export_kw = max(export_room_kw[period] + building_kw[period] - solar_kw[period], 0.0)
        room_kw[period], export_room_kw[period] = import_kw, export_kw
        if period < base.shape[1]:
            base[0, period], bound[0, period] = connection_row(import_kw, export_kw)


def _without_vehicles_kw(
    building_kw: np.ndarray, solar_kw: np.ndarray, export_limit_kw: np.ndarray
) -> np.ndarray:
    return np.maximum(building_kw - solar_kw, np.minimum(building_kw, -export_limit_kw))
