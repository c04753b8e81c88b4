"""What every later release must keep: the public names, and stored files of format 1."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer

import cosim
from cosim.cli import app
from cosim.policy.registry import find_policy, registered
from cosim.policy.roles import ROLES
from cosim.scenario.schema import Scenario

STORED = Path(__file__).parent / "data" / "format1"


def public_surface():
    """Names, each with the parameters, members, flags or keys that users may rely on."""
    surface = {}
    for name in cosim.__all__:
        each = getattr(cosim, name)
        if inspect.isclass(each):
            members = {*getattr(each, "__dataclass_fields__", ()), *dir(each)} - set(dir(Exception))
            surface[name] = sorted(member for member in members if not member.startswith("_"))
        else:
            surface[name] = list(inspect.signature(each).parameters)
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


def test_a_stored_scenario_runs():
    result = cosim.run(STORED / "scenario.toml")
    assert result.metrics["stays"] == cosim.load_result(STORED / "result").metrics["stays"]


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
