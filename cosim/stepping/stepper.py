"""Steps a simulation from outside, in the place of one aggregator's policy."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.audit import audit
from cosim.base.errors import InputError, suggestion
from cosim.policy.calls import as_numbers
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.reactions import take_spare_power
from cosim.policy.roles import AggregatorPolicy, Sharing
from cosim.running.result import Result, result_of
from cosim.running.runs import warn_of_failures
from cosim.running.scenario_loading import Source, load_scenario
from cosim.stepping.totals import Totals
from cosim.world.equipped_site import EquippedSite
from cosim.world.inputs import read_inputs
from cosim.world.simulation import Simulation


class Outside(AggregatorPolicy):
    """Does what the stepper was last told."""

    def __init__(
        self,
        newcomers_charge: bool = True,
        follows_plan: bool = False,
        shares_by: Sharing | None = None,
        rounds_up: bool = False,
    ) -> None:
        self.newcomers_charge, self.follows_plan = newcomers_charge, follows_plan
        self.shares_by, self.power_kw = shares_by, np.zeros(0)
        self.rounds_up = rounds_up
        self.stationary_kw: float | None = None

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        return self.power_kw

    def battery_kw(self, now: AggregatorObservation) -> float | None:
        return self.stationary_kw

    def react(self, event: Event) -> dict[int, float] | None:
        if self.shares_by not in (None, "request") or not self.newcomers_charge:
            return None
        return take_spare_power(event)


class Stepper:
    """A run that waits each period for one aggregator's decision.

    With `newcomers_charge`, a vehicle that plugs in within a period takes the site's spare power
    until the next. With `follows_plan`, the aggregator offers its flexibility and gets a plan.
    `shares_by` and `rounds_up` are as for a policy.
    """

    aggregator: str
    observation: AggregatorObservation | None
    """What to decide on; None once the run is over."""

    def __init__(
        self,
        scenario: Source,
        aggregator: str | None = None,
        *,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        newcomers_charge: bool = True,
        follows_plan: bool = False,
        shares_by: Sharing | None = None,
        rounds_up: bool = False,
    ) -> None:
        loaded = load_scenario(scenario, overrides)
        names = list(loaded.aggregators)
        self.aggregator = names[0] if aggregator is None and len(names) == 1 else str(aggregator)
        if self.aggregator not in names:
            raise InputError(f"name the aggregator to steer. {suggestion(self.aggregator, names)}")
        policy = {
            "name": Outside,
            "newcomers_charge": newcomers_charge,
            "follows_plan": follows_plan,
            "shares_by": shares_by,
            "rounds_up": rounds_up,
        }
        self._inputs = read_inputs(
            load_scenario(loaded, {f"aggregators.{self.aggregator}.policy": policy})
        )
        self.restart(seed)

    def restart(self, seed: int | None = None, run: int = 0) -> AggregatorObservation:
        """Begins a run anew, with the last seed unless one is given."""
        if seed is not None:
            scenario = load_scenario(self._inputs.scenario, {"seed": seed})
            self._inputs = dataclasses.replace(self._inputs, scenario=scenario)
        started = time.perf_counter()
        self._simulation = Simulation(self._inputs, run)
        self._site = next(
            site for site in self._simulation.aggregators if site.name == self.aggregator
        )
        self._totals = Totals(self._site, self._simulation.conditions.price_per_kwh)
        self._simulate_s = 0.0
        self._advance(started)
        assert self.observation is not None
        return self.observation

    def step(
        self, power_kw: ArrayLike, battery_kw: float | None = None
    ) -> AggregatorObservation | None:
        """Runs one period with this kW for each of `observation.vehicles`.

        `battery_kw` is for the site's battery, where positive charges. None leaves it to its rule.
        """
        if self.observation is None:
            raise InputError("the run is over. Take its result(), or restart() it.")
        count = len(self.observation.vehicles)
        array, fault = as_numbers(power_kw, count)
        if fault:
            raise InputError(
                f"step() got {fault}. Give {count} finite numbers: "
                "the kW of each of observation.vehicles."
            )
        assert isinstance(self._site.policy, Outside)
        self._site.policy.stationary_kw = None if battery_kw is None else self._checked(battery_kw)
        self._site.policy.power_kw = array
        self._advance(time.perf_counter())
        return self.observation

    def _checked(self, battery_kw: float) -> float:
        if not (isinstance(self._site, EquippedSite) and self._site.meter.battery):
            raise InputError(
                f"step() got battery_kw, and {self.aggregator} has no battery. "
                f"Leave it out, or set aggregators.{self.aggregator}.battery."
            )
        number, fault = as_numbers(battery_kw)
        if fault:
            raise InputError(f"step() got {fault} as battery_kw. Give one finite number, or None.")
        return float(number)

    def totals(self) -> dict[str, float]:
        """The aggregator's costs, `energy_unmet_kwh` and `plan_deviation_kwh` so far.

        `unmet_cost` and, once the run is over, `pending_cost` put a price on missing energy.
        """
        return self._totals.until(None if self.observation is None else self.observation.period)

    def result(self) -> Result:
        """The audited result of a run that is over."""
        if self.observation is not None:
            raise InputError("the run is not over. Call step() until it returns None.")
        checks = audit(self._simulation)
        warn_of_failures(checks, stacklevel=2)
        return result_of(self._simulation, checks, self._simulate_s)

    def _advance(self, started: float) -> None:
        views = self._simulation.run_to_decision()
        view = None if views is None else views[self.aggregator]
        assert view is None or isinstance(view, AggregatorObservation)
        self.observation = view
        self._simulate_s += time.perf_counter() - started
