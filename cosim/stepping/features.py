"""An observation as the arrays that the Gymnasium environment shows."""

import numpy as np

from cosim.base.errors import InputError
from cosim.policy.observations import AggregatorObservation


class Features:
    """They are laid end to end in one array, so that one step clips them all."""

    def __init__(self, bounds: dict[str, tuple[np.ndarray, np.ndarray]], periods: int) -> None:
        self._periods, self._table_shape = periods, bounds["vehicles"][0].shape
        self._low, self._high = (
            np.concatenate([each[side].ravel() for each in bounds.values()]) for side in (0, 1)
        )
        self._places, end = {}, 0
        for name, (low, _) in bounds.items():
            self._places[name], end = slice(end, end + low.size), end + low.size

    def of(self, now: AggregatorObservation | None) -> dict[str, np.ndarray]:
        """All 0 once the run is over."""
        values = np.zeros(len(self._low))
        features = {name: values[place] for name, place in self._places.items()}
        features["vehicles"] = features["vehicles"].reshape(self._table_shape)
        if now is not None:
            self._fill(features, now)
            np.maximum(values, self._low, out=values)
            np.minimum(values, self._high, out=values)
        return features

    def _fill(self, features: dict[str, np.ndarray], now: AggregatorObservation) -> None:
        vehicles, slots = now.vehicles, self._table_shape[0]
        if (count := len(vehicles)) > slots:
            raise InputError(f"{count} vehicles are plugged in, with {slots} slots. Give more.")
        if count:
            columns = features["vehicles"][:count].T
            columns[0], columns[1] = 1.0, vehicles.needed_kwh
            columns[2] = vehicles.declared_departure_h - now.time_h
            columns[3], columns[4] = vehicles.max_charge_kw, vehicles.max_discharge_kw
            columns[5] = vehicles.state_of_charge
        features["hour_of_day"][0] = now.hour_of_day
        features["share_of_run_left"][0] = 1 - now.period / self._periods
        features["site_limit_kw"][0] = now.site_limit_kw
        features["base_load_kw"][:] = now.base_load_kw
        features["price_per_kwh"][:] = now.price_per_kwh
        if now.plan_kw is not None:
            features["plan_kw"][:] = now.plan_kw
        if not now.is_plain:
            meter = now.meter
            features["min_kw"][:count] = now.limits.min_kw(vehicles)
            features["room_kw"][:] = now.room_kw
            features["building_kw"][:] = meter.building_kw
            features["solar_kw"][:] = meter.solar_kw
            features["export_per_kwh"][:] = meter.export_per_kwh
            features["peak_so_far_kw"][0] = meter.peak_so_far_kw
            features["battery_kwh"][0] = meter.battery.stored_kwh if meter.battery else 0.0
