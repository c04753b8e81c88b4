"""Gymnasium environments in which the agent is an aggregator."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.base.errors import InputError
from cosim.running.scenario_loading import Source, load_scenario
from cosim.stepping.feature_bounds import feature_bounds
from cosim.stepping.features import Features
from cosim.stepping.stepper import Stepper

try:
    import gymnasium
except ImportError as error:
    raise ImportError(
        "cosim.gym needs the extra [gym]. Install it with: pip install gymnasium"
    ) from error

__all__ = ["AggregatorEnv", "AggregatorVectorEnv"]

ENV_ID = "cosim/Aggregator-v0"


def _default_reward(step: Mapping[str, float]) -> float:
    return -sum([value for name, value in step.items() if name.endswith("_cost")])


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
        bounds = feature_bounds(self.stepper, self._slots)
        self._features = Features(bounds, self.stepper._simulation.timeline.periods)
        self.action_space = gymnasium.spaces.Box(
            -1.0, 1.0, (self._slots + runs_battery,), np.float64
        )
        self.observation_space = gymnasium.spaces.Dict(
            {
                name: gymnasium.spaces.Box(low, high, dtype=np.float64)
                for name, (low, high) in bounds.items()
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
        return self._features.of(now), {}

    def step(
        self, action: np.ndarray
    ) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        now = self.stepper.observation
        if now is None:
            raise InputError("the episode is over. Call reset().")
        if np.shape(action) != (count := self._slots + bool(self._battery),):
            raise InputError(f"the action has shape {np.shape(action)}. Give {count} shares.")
        vehicles = now.vehicles
        share = np.asarray(action, dtype=float)[: len(vehicles)]
        rating_kw = np.where(share > 0.0, vehicles.max_charge_kw, vehicles.max_discharge_kw)
        battery_kw = None
        if battery := self._battery:
            last = float(action[-1])
            battery_kw = last * (battery.max_charge_kw if last > 0 else battery.max_discharge_kw)
        after = self.stepper.step(share * rating_kw, battery_kw)
        before, self._totals = self._totals, self.stepper.totals()
        added = {name: total - before[name] for name, total in self._totals.items()}
        return self._features.of(after), float(self._reward(added)), after is None, False, added

    def _twin(self, number: int) -> "AggregatorEnv":
        """Another, which shares the files that this has read. Its first seed is `number` higher."""
        twin = copy.copy(self)
        twin.stepper = copy.copy(self.stepper)
        twin.stepper.restart()
        twin.action_space, twin.observation_space = copy.deepcopy(
            (self.action_space, self.observation_space)
        )
        if self._first_seed is not None:
            twin._first_seed = self._first_seed + number
        return twin


class AggregatorVectorEnv(gymnasium.vector.SyncVectorEnv):
    """`num_envs` of `AggregatorEnv`, which takes the other options, stepped in turn.

    Environment i has the seed plus i, whether that is given here or to `reset`.
    """

    def __init__(
        self,
        scenario: Source,
        aggregator: str | None = None,
        *,
        num_envs: int = 1,
        autoreset_mode: "str | gymnasium.vector.AutoresetMode" = "NextStep",
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs is {num_envs!r}. Give a whole number, from 1.")
        modes = [each.value for each in gymnasium.vector.AutoresetMode]
        if getattr(autoreset_mode, "value", autoreset_mode) not in modes:
            raise InputError(f"autoreset_mode is {autoreset_mode!r}. Give one of {modes}.")
        model = AggregatorEnv(scenario, aggregator, **options)
        makers = [functools.partial(model._twin, number) for number in range(num_envs)]
        super().__init__(makers, autoreset_mode=autoreset_mode)

    def step(self, actions: np.ndarray) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        # Checked first, or some would be a period ahead of the others after the error.
        if np.shape(actions) != self.action_space.shape:
            raise InputError(
                f"the actions have shape {np.shape(actions)}. "
                f"Give {self.action_space.shape}: a row of shares for each environment."
            )
        if not (is_finite := np.isfinite(actions).all(axis=1)).all():
            raise InputError(
                f"the action of environment {is_finite.argmin()} is not finite. "
                "Give shares from -1 to 1."
            )
        return super().step(actions)


if ENV_ID not in gymnasium.registry:
    gymnasium.register(
        ENV_ID, "cosim.gym:AggregatorEnv", vector_entry_point="cosim.gym:AggregatorVectorEnv"
    )
