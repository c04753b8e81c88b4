"""A Gymnasium environment in which the agent is an aggregator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.base.errors import InputError
from cosim.base.timeline import HOUR_MS
from cosim.policy.observations import AggregatorObservation
from cosim.running.scenario_loading import Source, load_scenario
from cosim.stepping.stepper import Stepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "cosim.gym needs the extra [gym]. Install it with: pip install gymnasium"
    ) from error

__all__ = ["AggregatorEnv"]

HEADROOM = 2.0
"""A feature's bound over the largest value that the scenario shows."""
WEEK_H = 168
VEHICLE_FEATURES = (
    "plugged_in",
    "needed_kwh",
    "hours_left",
    "max_charge_kw",
    "max_discharge_kw",
    "state_of_charge",
)


def _default_reward(step: Mapping[str, float]) -> float:
    return -step["energy_cost"] - step["pending_cost"] - step["unmet_cost"]


class AggregatorEnv(gymnasium.Env):
    """Vehicles fill the first slots in row order. An action is a share of each one's rating.

    `reward` is given what the step added to `Stepper.totals`; by default it is minus its three
    costs. Other options go to `cosim.Stepper`.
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
        self._reward, self._next_run, self._first_seed = reward, 0, options.get("seed")
        self._seeded_with: np.random.Generator | None = None
        self._totals = self.stepper.totals()
        self._periods = self.stepper._simulation.timeline.periods
        self._bounds = _feature_bounds(self.stepper, self._slots)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._slots,), np.float64)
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
        if np.shape(action) != (self._slots,):
            raise InputError(f"the action has shape {np.shape(action)}. Give {self._slots} shares.")
        share = np.asarray(action, dtype=float)[: len(now.vehicles)]
        rating_kw = np.where(share > 0, now.vehicles.max_charge_kw, now.vehicles.max_discharge_kw)
        after = self.stepper.step(share * rating_kw)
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
        return {name: np.clip(each, *self._bounds[name]) for name, each in features.items()}


def _feature_bounds(stepper: Stepper, slots: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The lowest and highest of each feature, from the site's own vehicles, prices and load."""
    simulation, site = stepper._simulation, stepper._site
    scenario, timeline, conditions = simulation.scenario, site.timeline, simulation.conditions
    settings = scenario.aggregators[site.name]
    # Every model too, since another day may draw one that this day did not.
    fleets = settings.fleets.values()
    models = [name for fleet in fleets for name, weight in fleet.models.items() if weight]

    def largest(name: str) -> float:
        of_models = [getattr(scenario.vehicle_models[model], name) for model in models]
        return float(max([site.stays.vehicles[name].max(initial=0), *of_models])) or 1.0

    def either_way(values: Any, error: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        size = (HEADROOM + 6 * error) * (float(np.abs(values).max()) or 1.0)
        return np.full(timeline.horizon, -size), np.full(timeline.horizon, size)

    rating_kw = max(largest("max_charge_kw"), largest("max_discharge_kw"))
    longest_h = timeline.reach_ms / HOUR_MS + WEEK_H
    most_kwh, most_kw = HEADROOM * largest("capacity_kwh"), HEADROOM * rating_kw
    plan_kw = settings.plan_kw.on(timeline) if settings.plan_kw else 0.0
    return {
        "vehicles": (
            np.tile([0, 0, -longest_h, 0, 0, 0], (slots, 1)),
            np.tile([1, most_kwh, longest_h, most_kw, most_kw, 1], (slots, 1)),
        ),
        "hour_of_day": (np.zeros(1), np.full(1, 24.0)),
        "share_of_run_left": (np.zeros(1), np.ones(1)),
        "site_limit_kw": (np.zeros(1), np.full(1, slots * rating_kw)),
        "base_load_kw": either_way(conditions.base_load_kw, scenario.forecast.load_error),
        "price_per_kwh": either_way(conditions.price_per_kwh, scenario.forecast.price_error),
        "plan_kw": either_way(np.append(plan_kw, slots * rating_kw)),
    }
