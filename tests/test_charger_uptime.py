"""The experiment that sizes a public site at two uptimes."""

import json
import runpy
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "experiments" / "charger_uptime.py"


def test_more_chargers_and_more_uptime_turn_fewer_drivers_away(tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.studies.report.study_report", lambda _: "")
    monkeypatch.setattr(sys, "argv", ["", "--quick", "--workers", "1", "--out", str(tmp_path)])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    results = json.loads((tmp_path / "results.json").read_text())
    (few, many), (few_failing, _) = (results[each]["turned_away"] for each in ("0.97", "0.725"))
    assert many["value"] < few["value"] < few_failing["value"]
    assert results["0.97"]["chargers"] == 12
