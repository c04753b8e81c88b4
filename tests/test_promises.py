"""What every later release must keep: the public names, and stored files of format 1."""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer

import agents
import cosim
from cosim.calibration.calibrating import Calibration
from cosim.cli import app
from cosim.commands.fair_split import FairSplit
from cosim.gym import AggregatorEnv, AggregatorVectorEnv
from cosim.policy.battery_tables import Batteries, EndedStays, Vehicles
from cosim.policy.limits import Limits
from cosim.policy.meter import Meter, SiteBattery
from cosim.policy.network import DcFlow, NetworkModel
from cosim.policy.observations import Bills
from cosim.policy.registry import find_policy, registered
from cosim.policy.regulation import RegulationMarket
from cosim.policy.roles import ROLES
from cosim.policy.units import Units
from cosim.scenario.schema import Scenario
from cosim.studies.indices import INDICES

STORED = Path(__file__).parent / "data" / "format1"


# Users do not import these, but are handed them.
HANDED_OUT = [
    Batteries,
    Bills,
    Calibration,
    DcFlow,
    EndedStays,
    FairSplit,
    Limits,
    Meter,
    NetworkModel,
    RegulationMarket,
    SiteBattery,
    Units,
    Vehicles,
]


def members(kind):
    declared = (name for base in kind.__mro__ for name in inspect.get_annotations(base))
    names = {*declared, *dir(kind)} - set(dir(Exception))
    return sorted(name for name in names if not name.startswith("_"))


def public_surface():
    """Names, each with the parameters, members, flags or keys that users may rely on."""
    surface = {f"given {kind.__name__}": members(kind) for kind in HANDED_OUT}
    for name in cosim.__all__:
        each = getattr(cosim, name)
        surface[name] = (
            members(each) if inspect.isclass(each) else list(inspect.signature(each).parameters)
        )
    for kind in (cosim.Stepper, AggregatorEnv, AggregatorVectorEnv):
        surface[f"new {kind.__name__}"] = list(inspect.signature(kind).parameters)
    surface["study indices"] = list(INDICES)
    commands = typer.main.get_command(app).commands
    commands |= {f"new {name}": each for name, each in commands["new"].commands.items()}
    for name, command in commands.items():
        surface[f"cosim {name}"] = [
            flag for each in command.params for flag in each.opts if flag[0] == "-"
        ]
    for role in ROLES:
        for name in registered(role):
            surface[f"{role} {name}"] = list(inspect.signature(find_policy(role, name)).parameters)
    schema = Scenario.model_json_schema()
    for name, section in {"Scenario": schema, **schema["$defs"]}.items():
        surface[f"section {name}"] = list(section["properties"])
    return surface


def test_the_exported_names_are_exactly_these():
    assert set(cosim.__all__) == {
        name for name in json.loads((STORED.parent / "public.json").read_text()) if " " not in name
    }


def test_nothing_public_has_gone():
    surface = public_surface()
    for name, parts in json.loads((STORED.parent / "public.json").read_text()).items():
        assert set(parts) <= set(surface[name]), name


RELEASED_PATHS = {
    "aggregators.rules": "Uncontrolled FirstComeFirstServed EarliestDeadlineFirst LeastLaxityFirst",
    "aggregators.mpc": "ModelPredictive",
    "aggregators.priority": "PriorityDispatch",
    "aggregators.pricing": "CooperativePricing",
    "aggregators.regulation": "RegulatingFleet",
    "stations.uncontrolled": "ChargeAtOnce",
    "stations.track": "TrackPlan",
    "dispatchers.convex": "ConvexDispatcher",
    "dispatchers.economic": "EconomicDispatcher",
    "dispatchers.bilevel": "BilevelDispatcher",
    "dispatchers.commitment": "StochasticCommitment",
    "dispatchers.regulation": "CausalRegulation",
}


def test_every_built_in_policy_is_exported_and_keeps_its_released_path():
    released = {name: path for path, names in RELEASED_PATHS.items() for name in names.split()}
    registered_names = {
        find_policy(role, name).__name__ for role in ROLES for name in registered(role)
    }
    assert set(released) <= registered_names == set(agents.__all__)
    for name, path in released.items():
        assert getattr(importlib.import_module(f"agents.{path}"), name) is getattr(agents, name)
        assert find_policy("", f"agents.{path}:{name}") is getattr(agents, name)


def test_a_stored_scenario_runs_and_gives_every_stored_metric_and_column():
    result, stored = cosim.run(STORED / "scenario.toml"), cosim.load_result(STORED / "result")
    assert result.metrics["stays"] == stored.metrics["stays"]
    assert set(stored.summary) <= set(result.summary)
    assert set(stored.metrics) <= set(result.metrics)
    for name, table in stored.tables.items():
        assert set(table) <= set(result.tables[name]), name


def test_a_stored_result_opens_whole_and_reports_again(tmp_path):
    result = cosim.load_result(STORED / "result")
    assert {f"{name}.csv" for name in result.tables} == {
        path.name for path in (STORED / "result").glob("*.csv")
    }
    assert result.sessions.delivered_kwh.sum() == pytest.approx(
        result.metrics["energy_delivered_kwh"]
    )
    cosim.load_scenario(result.summary["scenario"])
    assert (result.save(tmp_path / "again") / "report.html").exists()


def test_a_stored_study_opens_whole_and_keeps_its_runs(tmp_path):
    stored = cosim.load_study(STORED / "study")
    assert (len(stored.runs), len(stored.estimate("energy_cost"))) == (6, 2)
    copy = shutil.copytree(STORED / "study", tmp_path / "study")
    again = cosim.study(
        STORED / "scenario.toml",
        runs=3,
        vary={"aggregators.office.policy": ["llf", "fcfs"]},
        out=copy,
    )
    assert again.summary["runs_reused"] == 6
    assert again.runs.energy_cost.equals(stored.runs.energy_cost)
