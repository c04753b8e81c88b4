import json
import subprocess
import sys

import pytest
from worlds import write_log


def test_the_default_run_is_the_city_and_is_clean(command, tmp_path):
    status, printed = command("run")
    summary = json.loads((tmp_path / "results/city/summary.json").read_text())
    assert (status, summary["audit"]["violations"], summary["solver"]["fallbacks"]) == (0, 0, 0)
    assert summary["metrics"]["load_variance_mw2"] < summary["metrics"]["base_load_variance_mw2"]
    assert "Within limits throughout" in printed


def test_a_new_scenario_runs_and_is_never_overwritten(command, tmp_path):
    assert command("new", "scenario", "mine.toml")[0] == 0
    assert command("new", "scenario", "mine.toml")[0] == 2
    for _ in range(2):
        assert command("run", "mine.toml", "--seed", 4, "--set", "time.days=0.1")[0] == 0
    first, second = (tmp_path / "results" / name / "sessions.csv" for name in ("mine", "mine-2"))
    assert first.read_bytes() == second.read_bytes()


def test_replay_takes_its_options(command, tmp_path):
    log = write_log(tmp_path, {"arrival": 0, "departure": 9, "energy_kwh": 20})
    options = ["--policy", "llf", "--site-limit-kw", 5, "--step-minutes", 30, "--max-kw", 6]
    assert command("replay", log, *options, "--out", "o")[0] == 0
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert (summary["periods"], summary["metrics"]["ev_peak_kw"]) == (48, pytest.approx(5))


def test_list_shows_every_kind(command):
    status, printed = command("list")
    assert status == 0
    assert {"city", "llf", "track", "convex", "ieee39", "sedan"} <= set(printed.split())
    assert "Cannot be loaded" not in printed


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "ctiy"], "Did you mean 'city'?"),
        (["run", "absent.toml"], "cannot read absent.toml"),
        (["run", "log.csv"], "not valid TOML"),
        (["run", "--set", "seed"], "is not KEY=VALUE"),
        (["run", "--out", "log.csv"], "is a file"),
        (["replay", "absent.csv"], "cannot read absent.csv"),
        (["replay", "log.csv", "--policy", "lff"], "Did you mean 'llf'?"),
        (["replay", "log.csv", "--site-limit-kw", "-1"], "site_limit_kw: got -1.0"),
    ],
)
def test_a_mistake_exits_with_2_and_a_remedy(command, tmp_path, arguments, expected):
    write_log(tmp_path, {"arrival": 0, "departure": 9, "energy_kwh": 20})
    status, printed = command(*arguments)
    assert status == 2
    assert expected in printed


def test_help_imports_nothing_heavy():
    code = "import sys, cosim.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_inspect_and_replay_take_the_same_reading_options(command, tmp_path):
    (tmp_path / "log.csv").write_text("a,b,c\n01/02/2026 08:00,01/02/2026 10:00,5000\n")
    options = ["--date-order", "dmy", "--unit", "Wh", "--time-zone", "Asia/Tokyo"]
    options += ["--column", "arrival=a", "--column", "departure=b", "--column", "energy_kwh=c"]
    facts = json.loads(command("inspect", "log.csv", "--json", *options)[1])
    assert [facts[key] for key in ("kind", "rows", "dropped", "sessions")] == ["log", 1, {}, 1]
    assert (facts["energy_kwh"], facts["start"]) == (5, "2026-02-01T08:00:00+09:00")
    assert "read as a log" in command("inspect", "log.csv", *options)[1]
    assert command("replay", "log.csv", *options, "--out", "o")[0] == 0
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert summary["metrics"]["energy_delivered_kwh"] == pytest.approx(5)


def test_a_study_names_the_variant_that_it_shows_and_the_one_that_failed(command, tmp_path):
    write_log(tmp_path, {"arrival": 0, "departure": 9, "energy_kwh": 20})
    (tmp_path / "frail.py").write_text(
        "import cosim\n"
        "class Frail(cosim.AggregatorPolicy):\n"
        "    def decide(self, now):\n"
        "        assert now.step_h < 1\n"
        "        return 0 * now.vehicles.max_kwh\n"
    )
    (tmp_path / "s.toml").write_text(
        '[aggregators.site]\npolicy = "frail.py:Frail"\nlog.file = "log.csv"\n'
    )
    options = ["--runs", 1, "--workers", 1, "--vary", "time.step_minutes=60,30"]
    lines = command("study", "s.toml", *options)[1].splitlines()
    assert "step_minutes = 30" in lines
    assert "step_minutes = 60: 1 of 1 run failed, so it has no estimates." in lines
