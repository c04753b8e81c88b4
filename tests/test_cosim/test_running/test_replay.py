import json

import pytest
from typer.testing import CliRunner
from worlds import recorder, shared_file, write_log

import cosim
from cosim.cli import app


def gmt(hour):
    return f"Mon, 02 Mar 2026 {int(hour):02}:{round(hour % 1 * 60):02}:00 GMT"


def acn_item(name, start, end, *declared):
    inputs = [
        {"modifiedAt": gmt(made), "requestedDeparture": gmt(until)} for made, until in declared
    ]
    return {
        "sessionID": name,
        "connectionTime": gmt(start),
        "disconnectTime": gmt(end),
        "kWhDelivered": 10,
        "timezone": "America/Los_Angeles",
        "userID": None,
        "userInputs": inputs or None,
    }


def test_a_declaration_counts_from_when_it_was_made(tmp_path):
    items = [acn_item("a", 16, 22, (17.5, 23), (19.5, 21)), acn_item("b", 16, 18)]
    (tmp_path / "acn.json").write_text(json.dumps({"_items": items}))
    policy = recorder()
    result = cosim.replay(tmp_path / "acn.json", policy=policy, step_minutes=60)
    told = [now.vehicles.declared_departure_h.tolist() for now in policy.seen[8:14]]
    assert told == [[12, 12], [12, 12], [15], [15], [13], [13]]
    assert str(result.sessions.arrival[0]) == "2026-03-02 08:00:00-08:00"
    assert result.summary["foresight"] == "none"


def test_true_departures_stand_in_and_are_flagged(tmp_path):
    policy = recorder()
    log = write_log(tmp_path, {"arrival": 0, "departure": 9, "energy_kwh": 5})
    summary = cosim.replay(log, policy=policy).summary
    assert policy.seen[0].vehicles.declared_departure_h == [9]
    assert summary["foresight"] == "departures"
    assert "Foresight" in summary["notes"][0]


def test_a_rating_is_raised_only_where_the_log_has_none(tmp_path):
    stay = {"arrival": 0, "departure": 2, "energy_kwh": 30}
    result = cosim.replay(write_log(tmp_path, stay, stay | {"max_kw": 11}), max_kw=7)
    assert result.sessions.delivered_kwh.tolist() == pytest.approx([30, 22])


def test_a_log_can_sit_on_a_grid(tmp_path):
    log = write_log(tmp_path, {"arrival": 18, "departure": 19, "energy_kwh": 400})
    result = cosim.replay(log, overrides={"grid.network": "ieee33", "aggregators.site.bus": 18})
    assert result.metrics["periods_voltage_violated"] == 4
    assert "voltage at 18" in set(result.tables["violations"].element)


def test_a_period_that_does_not_converge_is_reported(tmp_path):
    log = write_log(tmp_path, {"arrival": 18, "departure": 19, "energy_kwh": 40_000})
    result = cosim.replay(log, overrides={"grid.network": "ieee33", "aggregators.site.bus": 18})
    failed = result.timeseries[~result.timeseries.converged]
    assert failed.index.tolist() == [72, 73, 74, 75]
    assert failed.min_voltage_pu.isna().all()
    assert (result.metrics["periods_not_converged"], result.metrics["loss_kwh"]) == (4, None)
    assert (
        "did not converge in 4 periods"
        in (result.save(tmp_path / "out") / "report.html").read_text()
    )


def test_two_years_of_a_real_log():
    result = cosim.replay(shared_file("data/sessions/acn_office1.json"), step_minutes=60)
    assert len(result.sessions) == 1481
    assert result.metrics["energy_delivered_kwh"] == pytest.approx(25_099.697, abs=1e-3)
    declared = result.sessions.dropna(subset="declared_departure")
    assert len(declared) == 385
    assert (declared.departure < declared.declared_departure).mean() == pytest.approx(
        0.442, abs=1e-3
    )


def test_names_from_a_log_stay_text(tmp_path):
    stay = {"arrival": 1, "departure": 2, "energy_kwh": 50, "max_kw": 1}
    log = write_log(tmp_path, stay | {"id": "=1+1", "driver": "<b>Zoë</b>"}, name="<i>.csv")
    folder = cosim.replay(log).save(tmp_path / "out")
    assert "'=1+1" in (folder / "sessions.csv").read_text()
    assert cosim.load_result(folder).sessions.id.tolist() == ["=1+1"]
    page = (folder / "report.html").read_text()
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    assert "<b>Zoë" not in page


def test_a_replay_takes_a_building_solar_prices_and_a_demand_charge(tmp_path):
    log = write_log(tmp_path, {"arrival": 8, "departure": 12, "energy_kwh": 10, "max_kw": 10})
    hours = [f"2026-03-02 {hour:02}:00" for hour in range(24)]
    for name, header, value in (("meter", "Load (W)", 3000), ("prices", "EUR/MWh", 200)):
        rows = "".join(f"{hour},{value}\n" for hour in hours)
        (tmp_path / f"{name}.csv").write_text(f"time,{header}\n{rows}")
    options = {
        "--building": tmp_path / "meter.csv",
        "--solar": "[0, 0, 5, 0]",
        "--prices": tmp_path / "prices.csv",
        "--export-price": 0.05,
        "--demand-charge": 31,
        "--out": tmp_path / "out",
    }
    arguments = [str(each) for pair in options.items() for each in pair]
    assert CliRunner().invoke(app, ["replay", str(log), *arguments]).exit_code == 0
    result = cosim.load_result(tmp_path / "out")
    assert result.summary["scenario"]["prices"]["currency"] == "EUR"
    assert result.metrics["energy_cost"] == pytest.approx(0.2 * (18 * 3 + 10) - 0.05 * 6 * 2)
    paid = -result.metrics["aggregator_payoff"] - result.metrics["drivers_payoff"]
    assert paid - result.metrics["energy_cost"] == pytest.approx(13)  # a day of 13 kW at 31 a month
