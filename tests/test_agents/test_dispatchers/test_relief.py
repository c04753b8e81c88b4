import numpy as np
import pytest
from adequacy import plate
from worlds import exact_fleet

import cosim
from cosim.report.run_text import run_opening

FEEDS = {"name": "track", "discharge": True}


def short_evening(lacking_kw, policy=FEEDS, fleet=None, relief=None, **site):
    """A megawatt falls short from 18:00 to 20:00. Four cars come at 17:00, lacking 25 kWh each."""
    load_kw = np.full(24, 500.0)
    load_kw[18:20] = 1000 + lacking_kw
    fleet = exact_fleet(17, 7, 25, vehicles=4) | (fleet or {})
    scenario = plate(
        load_kw,
        (1, 1),
        days=1.5,
        dispatcher={"rolling": {"name": "relief", "reserve_share": 0} | (relief or {})},
        aggregators={"site": {"policy": policy, "fleets": {"cars": fleet}, **site}},
    )
    return cosim.run(scenario, overrides={"time.start_empty": True})


@pytest.mark.parametrize("policy", [FEEDS, {"name": "mpc", "discharge": True}])
@pytest.mark.parametrize(("lacking_kw", "fleet_kw"), [(-15, 15), (0, 0), (25, -25), (55, -40)])
def test_it_pauses_first_and_calls_for_no_more_than_is_short(policy, lacking_kw, fleet_kw):
    result = short_evening(lacking_kw, policy, relief={"recovery_h": 0})
    assert result.timeseries.ev_kw[17:20].tolist() == pytest.approx(
        [40, fleet_kw, fleet_kw], abs=0.1
    )
    unserved_mwh = 2 * (lacking_kw + fleet_kw) / 1000
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(unserved_mwh, abs=2e-4)
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(0, abs=1e-3)


def test_the_recharging_is_spread_over_the_recovery():
    spread, at_once = (short_evening(20, relief={"recovery_h": hours}) for hours in (5, 0))
    assert spread.timeseries.ev_kw[20:26].tolist() == pytest.approx([20] * 5 + [0], abs=1e-6)
    assert at_once.timeseries.ev_kw[20:24].tolist() == pytest.approx([40, 40, 20, 0], abs=1e-6)
    assert spread.summary["agents"]["dispatcher"] == {"periods_paused": 2, "periods_discharging": 2}


def test_nobody_is_discharged_below_the_reserve_or_outside_the_hours_offered():
    kept = short_evening(55, fleet={"reserve_soc": 0.5})
    assert kept.timeseries.ev_kw[18:20].sum() == pytest.approx(-4 * 5)
    late = short_evening(55, fleet=exact_fleet(17, 7, 25, vehicles=4, discharge_hours=[19]))
    assert late.timeseries.ev_kw[18:20].tolist() == pytest.approx([0, -40])


def test_drivers_who_need_the_time_go_before_the_grid():
    result = short_evening(55, fleet=exact_fleet(17, 20, 25, vehicles=4))
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(0, abs=1e-6)
    assert result.metrics["energy_not_served_mwh"] == pytest.approx((110 + 60) / 1000)


def test_the_absent_give_nothing():
    result = short_evening(25, fleet={"honesty": {"no_show": 1}})
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(0.05)


def test_the_next_takes_over_from_one_who_leaves():
    honesty = {"early_leave": 0.3, "early_h": 1000, "persistence": 0}
    fleet = exact_fleet(17, 20, 0, vehicles=60) | {"honesty": honesty, "past": {"soc": 1.0}}
    result = short_evening(100, fleet=fleet | {"target_soc": 0.2})
    assert result.sessions.departure.dt.hour.isin([18, 19]).sum() > 5
    assert result.metrics["loss_of_load_h"] == 0


def test_a_swap_station_takes_part():
    def unserved_mwh(policy):
        load_kw = [500] * 18 + [1050] * 3 + [500] * 3
        stations = {"depot": {"vehicles": 60, "policy": policy}}
        scenario = plate(load_kw, (1, 1), stations=stations, dispatcher={"rolling": "relief"})
        metrics = cosim.run(scenario).metrics
        assert metrics["unserved_swaps"] == 0
        return metrics["energy_not_served_mwh"]

    at_once, paused, feeding = map(unserved_mwh, ("uncontrolled", "track", FEEDS))
    assert feeding < 0.15 <= paused + 1e-9 < at_once


@pytest.mark.seeds(6)
def test_honest_drivers_lack_no_more_than_without_relief(seed):
    random = np.random.default_rng(seed)
    site = {"fleets": {"cars": {"vehicles": 30, "pattern": ["home", "workplace"][seed % 2]}}}
    site |= {"site_limit_kw": 60} if seed % 3 < 2 else {}
    scenario = plate(
        random.uniform(300, 700, 24),
        (8, 0.1, 20, 6),
        days=3,
        step_minutes=int(random.choice([15, 60])),
        aggregators={"site": site},
        seed=seed,
    )
    calm = cosim.run(scenario, overrides={"aggregators.site.policy": "llf"})
    called = cosim.run(
        scenario, overrides={"aggregators.site.policy": FEEDS, "dispatcher.rolling": "relief"}
    )
    assert called.summary["agents"]["dispatcher"]["periods_paused"]
    assert called.metrics["energy_unmet_kwh"] <= calm.metrics["energy_unmet_kwh"] + 1e-3


def test_charging_less_than_it_allows_is_no_failure_in_the_report():
    result = short_evening(-100, fleet={"honesty": {"no_show": 1}})
    assert result.metrics["plan_deviation_kwh"] > 0
    assert run_opening(result).answer[0].startswith("Nothing went wrong")


def test_it_says_when_it_can_do_nothing():
    assert "nobody to call on" in " ".join(short_evening(25, "uncontrolled").summary["notes"])
    alone = cosim.run("pricing", overrides={"dispatcher.rolling": "relief", "time.days": 0.1})
    assert "no [units]" in " ".join(alone.summary["notes"])
