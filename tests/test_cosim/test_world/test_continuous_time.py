"""Bills, logged stays and clock hours hang on neither the step, the start nor a clock change."""

import numpy as np
import pandas as pd
import pytest
from worlds import exact_fleet, exact_world, one_site, recorder, write_log

import cosim

QUARTERS = [0.9 if quarter == 33 else 0.1 for quarter in range(96)]


@pytest.mark.parametrize("step", [5, 7, 45, 60])
@pytest.mark.parametrize("key", ["prices.per_kwh", "aggregators.site.retail_per_kwh"])
def test_a_bill_follows_a_price_that_changes_within_a_period(tmp_path, step, key):
    log = write_log(tmp_path, {"arrival": 8.2, "departure": 12, "energy_kwh": 2, "max_kw": 10})
    result = cosim.replay(log, step_minutes=step, overrides={"prices.per_kwh": 0.3, key: QUARTERS})
    bill = 0.5 * 0.1 + 1.5 * 0.9
    assert result.sessions.bill[0] == pytest.approx(bill)
    assert result.metrics["energy_cost"] == pytest.approx(bill if key == "prices.per_kwh" else 0.6)
    assert result.timeseries.energy_cost.sum() == pytest.approx(result.metrics["energy_cost"])
    assert any(note.startswith(key) for note in result.summary["notes"]) == (step != 5)


def test_a_price_file_bills_alike_at_any_step_from_any_start(tmp_path):
    times = pd.date_range("2026-03-02", periods=3 * 288, freq="5min")
    prices = pd.DataFrame({"time": times, "USD/kWh": np.random.default_rng(0).random(len(times))})
    prices.to_csv(tmp_path / "prices.csv", index=False)
    world = one_site(site_limit_kw=20) | {"stations": {"depot": {"vehicles": 5}}}
    changes = {
        "prices.per_kwh.file": str(tmp_path / "prices.csv"),
        "time.start": "2026-03-02T12:13",
    }
    fine, coarse = (
        cosim.run(world, overrides=changes | {"time.step_minutes": step}).summary["agents"]
        for step in (1, 60)
    )
    for agent in ("site", "depot"):
        assert coarse[agent]["energy_cost"] == pytest.approx(fine[agent]["energy_cost"], rel=1e-5)


def test_feeding_in_earns_the_price_of_its_own_quarter_hour():
    class Feeds(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.full(len(now.vehicles), -10.0)

    world = exact_world(Feeds, {"car": exact_fleet(8, 8.4, 0)}, discharge_per_kwh=QUARTERS)
    assert cosim.run(world).sessions.bill[0] == pytest.approx(-2.5 * 0.1 - 1.5 * 0.9)


@pytest.mark.parametrize(("start_empty", "charged_kwh"), [(False, 12 + 5), (True, 5)])
def test_a_logged_stay_under_way_at_the_start_counts(tmp_path, start_empty, charged_kwh):
    log = write_log(
        tmp_path,
        {"arrival": 21, "departure": 30, "energy_kwh": 30, "max_kw": 6, "declared_departure": 31},
        {"arrival": 22, "departure": 24, "energy_kwh": 9, "max_kw": 6, "declared_departure": 24},
        {"arrival": 33, "departure": 35, "energy_kwh": 5, "max_kw": 6, "declared_departure": 35},
    )
    window = {"time.start": "2026-03-03", "time.days": 1, "time.start_empty": start_empty}
    result = cosim.replay(log, overrides=window)
    assert result.metrics["charged_kwh"] == pytest.approx(charged_kwh)
    assert result.metrics["energy_requested_kwh"] == pytest.approx(charged_kwh)
    assert ("log of site, 1 stay is under way" in str(result.summary["notes"])) != start_empty


def test_a_tapering_stay_under_way_has_what_a_longer_run_gave_it():
    world = exact_world("uncontrolled", {"car": exact_fleet(1, 9, 30)}, {"taper_from_soc": 0.5})
    later = {"time.start": "2026-03-02T04:00", "time.start_empty": False, "time.days": 0.5}
    assert cosim.run(world, overrides=later).timeseries.ev_kw.tolist() == pytest.approx(
        cosim.run(world).timeseries.ev_kw[4:16].tolist()
    )


def zoned(folder, eve):
    day = pd.Timestamp(eve) + pd.Timedelta(days=1)
    rows = [f"{eve} 10:00,{eve} 11:00,1", f"{day:%Y-%m-%d} 23:10,{day:%Y-%m-%d} 23:50,1"]
    (folder / "log.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    return {"file": str(folder / "log.csv"), "time_zone": "America/New_York"}


@pytest.mark.parametrize(("eve", "hours"), [("2026-03-07", 47), ("2026-10-31", 49)])
@pytest.mark.parametrize("days", [None, 2])
def test_days_and_hours_go_by_the_clock_through_a_change(tmp_path, eve, hours, days):
    visits = {"hourly_weights": [float(hour == 15) for hour in range(24)]}
    fleets = {
        "nights": exact_fleet(22, 7, 10),
        "days": exact_fleet(9, 17, 10),
        "visitors": {"pattern": "public", "vehicles": 20, "visits": visits},
    }
    world = exact_world("uncontrolled", fleets)
    world["aggregators"]["logged"] = {"log": zoned(tmp_path, eve)}
    world["stations"] = {"depot": {"vehicles": 3, "arrival_h": 12.5, "arrival_sd_h": 0.01}}
    result = cosim.run(world, overrides={"time.days": days})
    stays = result.sessions.set_index("fleet")
    assert len(result.timeseries) == hours
    assert stays.arrival["days"].dt.hour.tolist() == [9, 9]
    assert stays.departure["nights"].dropna().dt.hour.tolist() == [7]
    assert set(stays.arrival["visitors"].dt.hour) == {15}
    assert result.tables["swaps"].arrival.dt.hour.tolist() == [12] * 6


def test_a_time_that_the_clocks_skip_is_an_hour_later(tmp_path):
    world = exact_world("uncontrolled", {"car": exact_fleet(2.5, 9, 10)})
    world["aggregators"]["logged"] = {"log": zoned(tmp_path, "2026-03-07")}
    arrivals = cosim.run(world).sessions.query("fleet == 'car'").arrival
    assert arrivals.dt.strftime("%H:%M").tolist() == ["02:30", "03:30"]


@pytest.mark.parametrize("name", ["base_load_kw", "price_per_kwh"])
def test_earlier_forecasts_tell_nothing_that_the_latest_does_not(name):
    """Least squares on all that a policy has seen of the revisions cannot shrink the error."""
    policy = recorder()
    world = one_site(policy, {"vehicles": 0}, days=120) | {"base_load": {"peak_kw": 100}}
    errors = {"forecast.load_error": 0.1, "forecast.price_error": 0.1}
    truth = cosim.run(world, overrides=errors).timeseries[name].to_numpy()
    told = np.array([getattr(now, name) for now in policy.seen])
    periods = np.arange(3, len(told) - 24)[:, None]
    leads = np.arange(0, 20, 2)

    def error(back):
        return told[periods - back, leads + back] / truth[periods + leads] - 1

    revisions = np.hstack([error(back) - error(back + 1) for back in range(3)])
    left = error(0) - revisions @ np.linalg.lstsq(revisions, error(0), rcond=None)[0]
    assert (left.std(axis=0) > 0.95 * error(0).std(axis=0)).all()
    assert error(0).std(axis=0) == pytest.approx(0.1 * np.sqrt((leads + 1) / 24), rel=0.15)
