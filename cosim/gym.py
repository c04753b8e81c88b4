"""A Gymnasium environment in which the agent is an aggregator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.base.errors import InputError
from cosim.policy.observations import AggregatorObservation
from cosim.running.scenario_loading import Source, load_scenario
from cosim.stepping.feature_bounds import feature_bounds
from cosim.stepping.stepper import Stepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "cosim.gym needs the extra [gym]. Install it with: pip install gymnasium"
    ) from error

__all__ = ["AggregatorEnv"]

VEHICLE_FEATURES = (
    "plugged_in",
    "needed_kwh",
    "hours_left",
    "max_charge_kw",
    "max_discharge_kw",
    "state_of_charge",
)


def _default_reward(step: Mapping[str, float]) -> float:
    return -sum(value for name, value in step.items() if name.endswith("_cost"))


class AggregatorEnv(gymnasium.Env):
    """Vehicles fill the first slots in row order. An action is a share of each one's rating.

    `reward` is given what the step added to `Stepper.totals`; by default it is minus all its
    costs. With `runs_battery`, a last share is the site's battery's. Other options go to
    `cosim.Stepper`.
    """

    def __init__(
        self,
        scenario: Source,
        aggregator: str | None = None,
        *,
        slots: int | None = None,
        reward: Callable[[Mapping[str, float]], float] = _default_reward,
        overrides: Mapping[str, Any] | None = None,
        render_mode: None = None,
        runs_battery: bool = False,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError(
                f"render_mode is {render_mode!r}, and nothing is drawn while stepping. "
                "Leave it out, and save stepper.result() for a report."
            )
        loaded = load_scenario(scenario, overrides)
        self.stepper = Stepper(loaded, aggregator, **options)
        settings = loaded.aggregators[self.stepper.aggregator]
        fleets = self.stepper._simulation.inputs.fleets[self.stepper.aggregator].values()
        chargers = settings.chargers
        if counts := [each.count for each in settings.charge_points.values()]:
            chargers = None if None in counts else sum(filter(None, counts))
        if runs_battery and not (settings.battery and settings.battery.capacity_kwh):
            raise InputError("runs_battery is set, and the site has none. Give it a battery.")
        self._battery = settings.battery if runs_battery else None
        if (
            slots is None
            and chargers is None
            and (settings.log or any(each.has_visitors for each in fleets))
        ):
            raise InputError(
                "any number of vehicles may plug in here. "
                "Give slots, or set the aggregator's chargers, or each charge point's count."
            )
        self._slots = slots or chargers or sum(fleet.vehicles for fleet in fleets) or 1
        self._reward, self._next_run, self._first_seed = reward, 0, options.get("seed")
        self._seeded_with: np.random.Generator | None = None
        self._totals = self.stepper.totals()
        self._periods = self.stepper._simulation.timeline.periods
        self._bounds = feature_bounds(self.stepper, self._slots)
        self.action_space = gymnasium.spaces.Box(
            -1.0, 1.0, (self._slots + runs_battery,), np.float64
        )
        self.observation_space = gymnasium.spaces.Dict(
            {
                name: gymnasium.spaces.Box(low, high, dtype=np.float64)
                for name, (low, high) in self._bounds.items()
            }
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """With a seed, that seed's first day; without, the next day of the last seed.

        If there has been none, it is drawn from `np_random`.
        """
        if seed is None and self._seeded_with is None and self._first_seed is not None:
            seed = int(self._first_seed)
        super().reset(seed=seed)
        if seed is None and self.np_random is not self._seeded_with:
            seed = int(self.np_random.integers(2**53))  # which any reader of JSON keeps exact
        self._seeded_with = self.np_random
        run = self._next_run if seed is None else 0
        self._next_run = run + 1
        now = self.stepper.restart(seed, run)
        self._totals = self.stepper.totals()
        return self._encoded(now), {}

    def step(
        self, action: np.ndarray
    ) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        now = self.stepper.observation
        if now is None:
            raise InputError("the episode is over. Call reset().")
        if np.shape(action) != (count := self._slots + bool(self._battery),):
            raise InputError(f"the action has shape {np.shape(action)}. Give {count} shares.")
        share = np.asarray(action, dtype=float)[: len(now.vehicles)]
        rating_kw = np.where(share > 0, now.vehicles.max_charge_kw, now.vehicles.max_discharge_kw)
        battery_kw = None
        if battery := self._battery:
            last = float(action[-1])
            battery_kw = last * (battery.max_charge_kw if last > 0 else battery.max_discharge_kw)
        after = self.stepper.step(share * rating_kw, battery_kw)
        before, self._totals = self._totals, self.stepper.totals()
        added = {name: total - before[name] for name, total in self._totals.items()}
        return self._encoded(after), float(self._reward(added)), after is None, False, added

    def _encoded(self, now: AggregatorObservation | None) -> dict[str, np.ndarray]:
        if now is None:
            return {name: np.zeros_like(high) for name, (_, high) in self._bounds.items()}
        vehicles = now.vehicles
        if len(vehicles) > self._slots:
            raise InputError(
                f"{len(vehicles)} vehicles are plugged in, with {self._slots} slots. Give more."
            )
        own = {"plugged_in": 1.0, "hours_left": vehicles.declared_departure_h - now.time_h}
        table = np.zeros((self._slots, len(VEHICLE_FEATURES)))
        for column, name in enumerate(VEHICLE_FEATURES):
            table[: len(vehicles), column] = own[name] if name in own else getattr(vehicles, name)
        features: dict[str, Any] = {
            "vehicles": table,
            "hour_of_day": [now.hour_of_day],
            "share_of_run_left": [1 - now.period / self._periods],
            "site_limit_kw": [now.site_limit_kw],
            "base_load_kw": now.base_load_kw,
            "price_per_kwh": now.price_per_kwh,
            "plan_kw": np.zeros(now.horizon) if now.plan_kw is None else now.plan_kw,
        }
        if not now.is_plain:
            meter, least_kw = now.meter, np.zeros(self._slots)
            least_kw[: len(vehicles)] = now.limits.min_kw(vehicles)
            features |= {
                "min_kw": least_kw,
                "room_kw": now.room_kw,
                "building_kw": meter.building_kw,
                "solar_kw": meter.solar_kw,
                "export_per_kwh": meter.export_per_kwh,
                "peak_so_far_kw": [meter.peak_so_far_kw],
                "battery_kwh": [meter.battery.stored_kwh if meter.battery else 0.0],
            }
        return {name: np.clip(each, *self._bounds[name]) for name, each in features.items()}
