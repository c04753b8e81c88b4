"""Steps a simulation from outside, in the place of one aggregator's policy."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.audit import audit
from cosim.base.errors import InputError, suggestion
from cosim.base.timeline import NEVER
from cosim.policy.calls import as_numbers
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.reactions import take_spare_power
from cosim.policy.roles import AggregatorPolicy, Sharing
from cosim.results.stays import StayAccounts
from cosim.running.result import Result, result_of
from cosim.running.runs import warn_of_failures
from cosim.running.scenario_loading import Source, load_scenario
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.inputs import read_inputs
from cosim.world.simulation import Simulation


class Outside(AggregatorPolicy):
    """Does what the stepper was last told."""

    def __init__(
        self,
        newcomers_charge: bool = True,
        follows_plan: bool = False,
        shares_by: Sharing | None = None,
    ) -> None:
        self.newcomers_charge, self.follows_plan = newcomers_charge, follows_plan
        self.shares_by, self.power_kw = shares_by, np.zeros(0)

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        return self.power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        if self.shares_by not in (None, "request") or not self.newcomers_charge:
            return None
        return take_spare_power(event)


class Stepper:
    """A run that waits each period for one aggregator's decision.

    With `newcomers_charge`, a vehicle that plugs in within a period takes the site's spare power
    until the next. With `follows_plan`, the aggregator offers its flexibility and gets a plan.
    `shares_by` is as for a policy.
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
        self._totals = _Totals(self._site, self._simulation.conditions.price_per_kwh)
        self._simulate_s = 0.0
        self._advance(started)
        assert self.observation is not None
        return self.observation

    def step(self, power_kw: ArrayLike) -> AggregatorObservation | None:
        """Runs one period with this kW for each of `observation.vehicles`."""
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
        self._site.policy.power_kw = array
        self._advance(time.perf_counter())
        return self.observation

    def totals(self) -> dict[str, float]:
        """The aggregator's `energy_cost`, `energy_unmet_kwh` and `plan_deviation_kwh` so far.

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


class _Totals:
    """Running sums, to which each period and each ended stay is added once."""

    def __init__(self, site: AggregatorSite, price_per_kwh: np.ndarray) -> None:
        self._site, self._prices = site, price_per_kwh[: site.timeline.periods]
        self._highest_price = float(self._prices.max())
        self._periods, self._is_counted = 0, np.zeros(len(site.outcome), dtype=bool)
        self._sums = dict.fromkeys(
            ("energy_cost", "energy_unmet_kwh", "plan_deviation_kwh", "unmet_cost"), 0.0
        )

    def until(self, period: int | None) -> dict[str, float]:
        """None is the end of the run."""
        site, sums, step_h = self._site, self._sums, self._site.timeline.step_h
        new = slice(self._periods, site.timeline.periods if period is None else period)
        power_kw, self._periods = site.power_kw[new], new.stop
        sums["energy_cost"] += float(site.energy_cost[new].sum())
        sums["plan_deviation_kwh"] += float(np.nansum(abs(site.plan_kw[new] - power_kw))) * step_h

        has_ended = site.outcome > Outcome.PLUGGED_IN
        ended = StayAccounts.of(site, among=has_ended & ~self._is_counted)
        self._is_counted = has_ended
        # Whatever the currency, a shortfall costs more than buying or selling that energy.
        per_kwh = np.maximum(2 * self._highest_price / self._charge_efficiency(ended), 1)
        sums["energy_unmet_kwh"] += float(ended.shortfall_kwh.sum())
        sums["unmet_cost"] += float(ended.shortfall_kwh @ per_kwh)
        return sums | {"pending_cost": self._pending_cost() if period is None else 0.0}

    def _pending_cost(self) -> float:
        """Of buying what vehicles still lack, and what was sold of any charge above a target."""
        site, accounts = self._site, StayAccounts.of(self._site)
        visits = site.chargers.visits[accounts.stay]
        kept_kwh = np.maximum(visits["end_kwh"], site.stays.rows["target_kwh"][accounts.stay])
        sold_kwh = np.where(
            visits["start_ms"] < NEVER, site.arrival_kwh[accounts.stay] - kept_kwh, 0
        )
        owed_kwh = (accounts.pending_kwh + sold_kwh.clip(min=0)) / self._charge_efficiency(accounts)
        return float(owed_kwh.sum()) * max(float(self._prices.mean()), 0.0)

    def _charge_efficiency(self, accounts: StayAccounts) -> np.ndarray:
        stays = self._site.stays
        return stays.vehicles["charge_efficiency"][stays.rows["vehicle"][accounts.stay]]
