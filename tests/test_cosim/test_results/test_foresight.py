"""A log without declarations: the flag on its foresight, and `declarations = "none"`."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app


def write_log(path, declares):
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2026-03-02") + pd.to_timedelta(np.arange(40) * 100 + 7, unit="min")
    departure = arrival + pd.to_timedelta(rng.integers(70, 600, 40), unit="min")
    log = pd.DataFrame({"arrival": arrival, "departure": departure, "energy_kwh": 5})
    if declares:
        log["declared_departure"] = departure + pd.Timedelta(hours=1)
    log.to_csv(path / "log.csv", index=False)
    return path / "log.csv"


def told_lengths_h(run):
    lengths_h = set()

    class Listening(cosim.AggregatorPolicy):
        def decide(self, now):
            lengths_h.update((now.vehicles.declared_departure_h - now.vehicles.arrival_h).round(6))
            return np.zeros(len(now.vehicles))

    return run(Listening), lengths_h


@pytest.mark.parametrize("declares", [False, True])
def test_with_none_a_policy_is_told_only_the_assumed_stay(tmp_path, declares):
    log = write_log(tmp_path, declares)
    result, lengths_h = told_lengths_h(lambda p: cosim.replay(log, policy=p, declarations="none"))
    assert lengths_h == {4.0} and result.summary["foresight"] == "none"
    assert not any("Foresight" in note for note in result.summary["notes"])

    fitted = cosim.calibrate(log, declarations="none").scenario | {
        "time": {"days": 2, "start_empty": True}
    }
    key = "aggregators.site.policy"
    result, lengths_h = told_lengths_h(lambda p: cosim.run(fitted, overrides={key: p}))
    assert lengths_h == {4.0} and result.summary["foresight"] == "none"


def test_without_it_the_foresight_is_flagged_with_its_remedy(tmp_path):
    log = write_log(tmp_path, False)
    fitted = cosim.calibrate(log).scenario | {"time": {"days": 1}}
    for result in (cosim.replay(log), cosim.run(fitted)):
        assert result.summary["foresight"] == "departures"
        assert any("--declarations none" in note for note in result.summary["notes"])


@pytest.mark.parametrize("command", ["replay", "calibrate"])
def test_the_commands_take_it_and_refuse_other_words(tmp_path, command):
    log = write_log(tmp_path, False)
    arguments = [command, str(log), "--out", str(tmp_path / "out"), "--declarations", "none"]
    done = CliRunner().invoke(app, arguments)
    assert done.exit_code == 0 and "oresight" not in done.output
    with pytest.raises(cosim.InputError, match=r"declarations.*'none'"):
        getattr(cosim, command)(log, declarations="never")
