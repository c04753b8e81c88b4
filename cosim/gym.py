"""A Gymnasium environment in which the agent is an aggregator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.policy.observations import AggregatorObservation
from cosim.scenario.loading import Source, load_scenario
from cosim.stepping import Stepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "cosim.gym needs the extra [gym]. Install it with: pip install gymnasium"
    ) from error

__all__ = ["AggregatorEnv"]

LARGEST = 1e9
VEHICLE_FEATURES = (
    "plugged_in",
    "needed_kwh",
    "hours_left",
    "max_charge_kw",
    "max_discharge_kw",
    "state_of_charge",
)


def _default_reward(step: Mapping[str, float]) -> float:
    return -step["energy_cost"] - step["pending_cost"] - step["energy_unmet_kwh"]


class AggregatorEnv(gymnasium.Env):
    """Vehicles fill the first slots in row order. An action is a share of each one's rating.

    `reward` is given what the step added to `Stepper.totals`; by default it is minus both costs,
    with 1 for each kWh that a driver lacked. Other options go to `cosim.Stepper`.
    """

    def __init__(
        self,
        scenario: Source,
        aggregator: str | None = None,
        *,
        slots: int | None = None,
        reward: Callable[[Mapping[str, float]], float] = _default_reward,
        overrides: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        loaded = load_scenario(scenario, overrides)
        self.stepper = Stepper(loaded, aggregator, **options)
        settings = loaded.aggregators[self.stepper.aggregator]
        fleets = settings.fleets.values()
        if (
            slots is None
            and settings.chargers is None
            and (settings.log or any(each.pattern == "public" or each.habits for each in fleets))
        ):
            raise InputError(
                "any number of vehicles may plug in here. "
                "Give slots, or set the aggregator's chargers."
            )
        self._slots = slots or settings.chargers or sum(fleet.vehicles for fleet in fleets) or 1
        self._reward, self._next_run = reward, 0
        self._totals = self.stepper.totals()
        self._features = self._encoded(self.stepper.observation)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._slots,), np.float64)
        self.observation_space = gymnasium.spaces.Dict(
            {
                name: gymnasium.spaces.Box(-LARGEST, LARGEST, each.shape, np.float64)
                for name, each in self._features.items()
            }
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """With a seed, that seed's first day; without, the next day of the last seed."""
        super().reset(seed=seed)
        run = self._next_run if seed is None else 0
        self._next_run = run + 1
        self._features = self._encoded(self.stepper.restart(seed, run))
        self._totals = self.stepper.totals()
        return self._features, {}

    def step(
        self, action: np.ndarray
    ) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        now = self.stepper.observation
        if now is None:
            raise InputError("the episode is over. Call reset().")
        if np.shape(action) != (self._slots,):
            raise InputError(f"the action has shape {np.shape(action)}. Give {self._slots} shares.")
        share = np.asarray(action, dtype=float)[: len(now.vehicles)]
        rating_kw = np.where(share > 0, now.vehicles.max_charge_kw, now.vehicles.max_discharge_kw)
        after = self.stepper.step(share * rating_kw)
        before, self._totals = self._totals, self.stepper.totals()
        added = {name: total - before[name] for name, total in self._totals.items()}
        self._features = self._encoded(after)
        return self._features, float(self._reward(added)), after is None, False, added

    def _encoded(self, now: AggregatorObservation | None) -> dict[str, np.ndarray]:
        if now is None:
            return {name: np.zeros_like(each) for name, each in self._features.items()}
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
            "site_limit_kw": [now.site_limit_kw],
            "base_load_kw": now.base_load_kw,
            "price_per_kwh": now.price_per_kwh,
            "plan_kw": np.zeros(now.horizon) if now.plan_kw is None else now.plan_kw,
        }
        return {name: np.clip(each, -LARGEST, LARGEST) for name, each in features.items()}
