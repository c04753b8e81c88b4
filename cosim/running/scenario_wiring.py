"""Checks that span sections: policies, buses and vehicle models exist."""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import ValidationError

from cosim.base.errors import InputError, suggestion
from cosim.policy.registry import NO_POLICY, ParameterError, build_policy
from cosim.running.feeder_wiring import feeder_problems, needs_a_bus
from cosim.running.site_wiring import site_problems
from cosim.scenario.dispatcher import Dispatcher, GridSettings
from cosim.scenario.fleets import VEHICLE_MODELS
from cosim.scenario.messages import Problem, problems_in
from cosim.scenario.section import PolicyChoice
from grids.errors import GridError


def wiring_problems(raw: dict[str, Any], context: dict[str, Any]) -> list[Problem]:
    """Works on the unchecked tables, so that these errors come together with the schema's."""
    problems: list[Problem] = []

    def attempt(key: str, check: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return check(*arguments)
        except (InputError, GridError) as error:
            problems.append((key, str(error)))

    def check_policy(key: str, role: str, value: Any) -> None:
        try:
            choice = PolicyChoice.model_validate(value, context=context)
        except ValidationError:
            return  # the schema reports it
        if choice.name == NO_POLICY and role in Dispatcher.model_fields:
            return
        try:
            attempt(key, build_policy, role, choice)
        except ParameterError as error:
            problems.extend(problems_in(error.errors, error.model, key))

    grid = None
    network = _table(raw, "grid").get("network")
    if isinstance(network, str):
        from grids.loading import load_grid

        settings = GridSettings.model_validate({"network": network}, context=context)
        grid = attempt("grid.network", load_grid, settings.network)
    for bus in _table(_table(raw, "base_load"), "bus_kw"):
        if grid:
            attempt(f"base_load.bus_kw.{bus}", grid.bus, bus)
        elif not raw.get("grid"):
            problems.append((f"base_load.bus_kw.{bus}", "needs a [grid]. Add one, or use peak_kw."))

    models = [*VEHICLE_MODELS, *_table(raw, "vehicle_models")]
    for section, role in (("aggregators", "aggregator"), ("stations", "station")):
        for name, agent in _tables(raw, section):
            key = f"{section}.{name}"
            if name == "dispatcher":
                problems.append((key, "results use this name for the dispatcher. Rename it."))
            if "policy" in agent:
                check_policy(f"{key}.policy", role, agent["policy"])
            if role == "aggregator":
                found = feeder_problems(agent, raw, grid)
                problems += [(f"{key}.{place}", text) for place, text in found]
            if grid and agent.get("bus") is None:
                if needs_a_bus(agent):
                    problems.append((f"{key}.bus", f"missing. Name its bus in {grid.name}."))
            elif grid:
                attempt(f"{key}.bus", grid.bus, agent["bus"])
            if role == "aggregator":
                problems += [(f"{key}.{place}", text) for place, text in site_problems(agent)]
            for place, model in _models_used(agent):
                if model not in models:
                    remedy = f"{suggestion(model, models)} Or define [vehicle_models.{model}]."
                    problems.append((f"{key}.{place}", f"no vehicle model {model!r}. {remedy}"))
    for stage, value in _table(raw, "dispatcher").items():
        if stage in Dispatcher.model_fields:
            check_policy(f"dispatcher.{stage}", stage, value)
    problems += _stage_problems(raw)

    for name in sorted(_table(raw, "aggregators").keys() & _table(raw, "stations").keys()):
        problems.append((f"stations.{name}", "an aggregator has this name too. Rename one."))
    if not any(raw.get(section) for section in ("aggregators", "stations", "grid", "units")):
        problems.append(
            ("aggregators", "there is nothing to simulate. Add an aggregator or a station.")
        )
    return problems


def _stage_problems(raw: dict[str, Any]) -> Iterator[Problem]:
    def has(stage: str) -> bool:
        choice = _table(raw, "dispatcher").get(stage, NO_POLICY)
        return (choice.get("name") if isinstance(choice, dict) else choice) != NO_POLICY

    if has("regulation") and not has("day_ahead"):
        yield "dispatcher.regulation", 'needs capacity to deploy. Set day_ahead = "stochastic".'
    if not has("day_ahead"):
        return
    if not raw.get("grid"):
        yield "dispatcher.day_ahead", "needs units to commit. Add a [grid]."
    minutes, horizon_h = (_table(raw, "time").get(key) for key in ("step_minutes", "horizon_h"))
    if isinstance(minutes, int) and minutes not in (5, 10, 15, 20, 30, 60):
        remedy = "Use 5, 10, 15, 20, 30 or 60."
        yield "time.step_minutes", f"{minutes} does not fit the day-ahead stage's hours. {remedy}"
    if isinstance(horizon_h, int | float) and horizon_h < 1:
        yield "time.horizon_h", f"{horizon_h} is too short for the day-ahead stage. Use 1 or more."
    for section in ("aggregators", "stations"):
        for name in _table(raw, section).keys() & {"day_ahead", "regulation"}:
            yield f"{section}.{name}", "results use this name for a dispatcher's stage. Rename it."


def _models_used(agent: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if isinstance(agent.get("model"), str):
        yield "model", agent["model"]
    for name, fleet in _tables(agent, "fleets"):
        for model in _table(fleet, "models"):
            yield f"fleets.{name}.models", model


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def _tables(parent: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    return [(name, value) for name, value in _table(parent, key).items() if isinstance(value, dict)]
