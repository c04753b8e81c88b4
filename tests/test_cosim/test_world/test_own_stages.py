"""Users' policies in the day-ahead and the regulation stage, and as a regulating fleet."""

import sys
from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest
from worlds import IDEAL, exact_fleet, local_cluster

import agents
import cosim
from cosim.policy import registry
from cosim.templates import day_ahead, regulation

CHEAP = {"name": "stochastic", "scenarios": 0, "fixed_reserve": 0.02}
WORLD = {
    "time": {"start": "2026-03-02T00:00", "days": 0.125, "step_minutes": 60, "horizon_h": 3},
    "grid": {"network": "four_bus"},
    "base_load": {"shape": 1, "peak_kw": 3000},
    "forecast": {"load_error": 0},
    "dispatcher": {"day_ahead": CHEAP, "regulation": "causal"},
    "regulation": {"history_days": 1},
    "vehicle_models": {"ideal": IDEAL},
    "aggregators": {
        "site": {
            "bus": 2,
            "policy": {"name": "regulation", "delay_cost_per_kwh": 0},
            "fleets": {"cars": exact_fleet(0, 6, 15, vehicles=4)},
        }
    },
}
TEN_UNITS = {"grid.network": "ieee39_ten_units", "base_load.peak_kw": 800_000}
PARAMETERS = {"day_ahead": {"regulation": 0.0}, "regulation": {"dead_band_mw": 9.0}}


def run(changes=None, **stages):
    stages = {f"dispatcher.{role}": policy for role, policy in stages.items()}
    return cosim.run(WORLD, overrides=stages | (changes or {}))


def committing(change):
    """The template, with the fields that `change(now, commitment)` gives."""

    class Changed(day_ahead.MyPolicy):
        def commit(self, now):
            commitment = super().commit(now)
            return replace(commitment, **change(now, commitment))

    return Changed


def fleet(method, change):
    def changed(self, *given):
        return change(getattr(agents.RegulatingFleet, method)(self, *given))

    kind = type("Changed", (agents.RegulatingFleet,), {method: changed})
    return {"aggregators.site.policy.name": kind}


@pytest.mark.parametrize("role", PARAMETERS)
@pytest.mark.parametrize("way", ["file", "module", "entry point", "object"])
def test_a_stage_loads_in_every_way_beside_the_built_in_other(tmp_path, monkeypatch, role, way):
    file = cosim.new_policy(tmp_path / "mine.py", role)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    entry = EntryPoint("mine", "mine:MyPolicy", f"cosim.{role}")
    monkeypatch.setitem(registry.registered(role), "mine", entry)
    names = {"file": f"{file}:MyPolicy", "module": "mine:MyPolicy", "entry point": "mine"}
    given = PARAMETERS[role]
    policy = {"name": names[way]} | given if way in names else entry.load()(**given)
    assert run(**{role: policy}).metrics["regulation_score"] == 0


def test_a_study_on_dask_compares_own_stages_with_the_built_in_ones(tmp_path):
    file = cosim.new_policy(tmp_path / "mine.py", "day_ahead")
    world = WORLD | {"dispatcher": {"day_ahead": CHEAP, "regulation": regulation.MyPolicy(0.01)}}
    options = {"runs": 2, "vary": {"dispatcher.day_ahead": [f"{file}:MyPolicy", CHEAP]}}
    with local_cluster(tmp_path) as cluster:
        study = cosim.study(world, cluster=cluster.scheduler_address, **options)
    alone = cosim.run(world, overrides={"dispatcher.day_ahead": f"{file}:MyPolicy"}).metrics
    assert study.runs.system_cost[0] == pytest.approx(alone["system_cost"])
    assert study.runs.system_cost.nunique() == 4


def test_the_templates_follow_the_signal_and_their_findings_reach_the_report(tmp_path):
    class Telling(day_ahead.MyPolicy):
        def findings(self):
            chart = cosim.Chart(title="mine", table="log", x="hour", y=["mw"], y_label="MW")
            tables = {"log": {"hour": [0, 1], "mw": [2, 3]}}
            return cosim.Findings(tables=tables, charts=[chart], notes=["A priority list."])

    result = run(day_ahead=Telling, regulation=regulation.MyPolicy)
    assert result.metrics["regulation_score"] > 0.95
    assert result.metrics["regulation_vehicle_mileage_mw"] > 0
    assert result.summary["notes"] == ["day_ahead: A priority list."]
    assert result.summary["agents"]["regulation"] == {"steps_beyond_capacity": 0}
    page = (result.save(tmp_path / "out") / "report.html").read_text(encoding="utf-8")
    assert 'alt="day_ahead: mine"' in page and "for fuel" in page


def test_the_observation_tells_the_units_state_and_the_load_that_they_then_supply():
    seen = []

    def start_the_peaker(now, commitment):
        seen.append(now)
        is_on = commitment.is_on | (now.units.max_mw == 85)
        return {"is_on": is_on, "unit_mw": np.maximum(commitment.unit_mw, is_on * now.units.min_mw)}

    changes = TEN_UNITS | {"aggregators": {}, "dispatcher.regulation": "none"}
    result = run(changes, day_ahead=committing(start_the_peaker))
    peaker = seen[0].units.name.index("unit at 36")
    assert [now.state_h[peaker] for now in seen] == [-3, 1, 2]
    assert [now.must_run[peaker] for now in seen] == [False, True, True]
    assert [now.start_cost[peaker] for now in seen] == [260, 0, 0]
    assert seen[0].last_mw is None and seen[1].last_mw[peaker] == 25
    output_mw = result.tables["units"].filter(like="unit at").sum(axis=1)
    assert seen[1].load_mw[0] == pytest.approx(output_mw[1], rel=2e-3)
    assert seen[1].loss_mw[0] > 5e-3 * output_mw[1]
    for array in (seen[1].state_h, seen[1].last_mw, seen[1].load_mw, seen[1].units.max_mw):
        assert not array.flags.writeable


def flicker(first):
    def change(now, commitment):
        unit = now.units.name.index("unit at 39" if first else "unit at 36")
        commitment.is_on[unit] = (now.time_h == 0) != first
        return {}

    return change


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda *_: {"unit_mw": [1, 2]}, r"00:00.*unit_mw with shape \(2,\).*shape \(10,\)"),
        (lambda _, own: {"up_mw": own.up_mw * np.nan}, "up_mw with nan at position 0"),
        (lambda *_: {"is_on": [[1], [1, 0]]}, "is_on with a list"),
        (lambda *_: {"is_on": np.ones((24, 10))}, "24 rows.*at most 3"),
        (lambda *_: {"fleet_kw": {"sit": 1}}, "'sit', which does not regulate. Did you mean"),
        (lambda *_: {"fleet_up_kw": {"site": np.nan}}, r"fleet_up_kw\['site'\] with nan"),
        (lambda *_: {"fleet_up_kw": [5]}, "a dictionary by fleet"),
        (flicker(False), "01:00.*unit at 36 off within its minimum up time"),
        (flicker(True), "01:00.*unit at 39 on within its minimum down time"),
    ],
)
def test_a_slip_in_a_commitment_names_the_stage_the_time_and_the_line(change, expected):
    with pytest.raises(
        cosim.PolicyError, match=rf"^day_ahead at .*{expected}.*\n  at .*test_own_stages.py, line"
    ):
        run(TEN_UNITS, day_ahead=committing(change))


def with_group(**fields):
    return lambda offer: replace(offer, groups=[replace(offer.groups[0], **fields)])


@pytest.mark.parametrize(
    ("method", "change", "expected"),
    [
        ("offer_regulation", lambda _: None, "Give a cosim.RegulationOffer"),
        ("offer_regulation", lambda own: replace(own, fixed_kw=[0]), "fixed_kw with shape"),
        ("offer_regulation", with_group(stored_kwh=np.nan), r"groups\[0\].stored_kwh with nan"),
        ("offer_regulation", with_group(charge_efficiency=0), "charge_efficiency = 0"),
        ("offer_regulation", with_group(firm_discharge_kw=[1, -1, 1]), "below 0"),
        ("offer_regulation", with_group(firm_charge_kw=[1e3] * 3), "above mean_charge_kw"),
        ("offer_regulation", with_group(min_kwh=[1e4] * 3, max_kwh=[1e4] * 3), "can reach"),
        ("power_range", lambda own: own[::-1], "in order"),
        ("power_range", lambda own: own * np.nan, "nan at position 0"),
    ],
)
def test_a_slip_of_a_regulating_fleet_names_it_the_time_and_the_line(method, change, expected):
    with pytest.raises(
        cosim.PolicyError, match=rf"^site at .*{method} .*{expected}.*\n  at .*test_own_stages.py"
    ):
        run(fleet(method, change))


def is_noted(result, words):
    return any(words in note for note in result.summary["notes"])


def test_capacity_that_a_unit_does_not_have_is_clipped_counted_and_not_paid():
    fields = {"unit_mw": [1.0, 2.0], "up_mw": [1.0, 0.0], "down_mw": [0.0, 0.0]}
    result = run(day_ahead=committing(lambda *_: fields))
    ramp_mw, pay = 1.5 / 12, run(day_ahead=committing(lambda *_: fields | {"up_mw": [0.125, 0]}))
    assert result.metrics["commitment_clipped_mwh"] == pytest.approx(3 * (1 - ramp_mw))
    assert result.metrics["regulation_unit_payments"] == pay.metrics["regulation_unit_payments"]
    assert is_noted(result, "which was clipped") and not is_noted(pay, "clipped")


def test_a_deployment_beyond_the_range_is_clipped_and_counted():
    class Eager(cosim.RegulationPolicy):
        def deploy(self, now):
            return now.max_mw + (np.array(now.name) == "site")

    result = run(regulation=Eager)
    assert result.metrics["regulation_clipped_mwh"] == pytest.approx(3)
    assert is_noted(result, "deployed 3 MWh beyond")


def test_a_fleet_is_not_paid_for_a_range_beyond_its_site_limit():
    plenty = committing(lambda *_: {"fleet_up_kw": {"site": 1e3}, "fleet_down_kw": {"site": 1e3}})
    changes = fleet("power_range", lambda _: [0, 0, 105]) | {"aggregators.site.site_limit_kw": 5}
    changes |= {"regulation.vehicles": {"capacity_per_mw": 1000, "mileage_per_mw": 0, "score": 1}}
    result = run(changes, day_ahead=plenty)
    assert result.metrics["regulation_range_clipped_mwh"] == pytest.approx(3 * 0.1)
    assert result.metrics["regulation_vehicle_payments"] == pytest.approx(3 * 5)


def test_a_commitment_that_cannot_meet_the_load_pays_for_it():
    changes = TEN_UNITS | {"aggregators": {}, "dispatcher.regulation": "none"}
    alone = committing(lambda now, _: {"is_on": now.units.is_slack})
    short, enough = (run(changes, day_ahead=each) for each in (alone, day_ahead.MyPolicy))
    lacking_mwh = short.timeseries.eval("total_load_kw + loss_kw").sum() / 1000 - 3 * 455
    assert short.metrics["imbalance_mwh"] == pytest.approx(lacking_mwh)
    assert short.metrics["system_cost"] > 10_000 * lacking_mwh > enough.metrics["system_cost"]
    assert is_noted(short, "could not match the load") and enough.metrics["imbalance_mwh"] == 0


def test_outputs_that_outrun_the_ramps_are_counted():
    changes = TEN_UNITS | {"aggregators": {}, "dispatcher.regulation": "none"}
    changes |= {"base_load.shape": [400, *[800] * 23]}
    result = run(changes, day_ahead=committing(lambda now, _: {"is_on": now.units.max_mw == 455}))
    rise_mw = result.timeseries.eval("total_load_kw + loss_kw").diff()[1] / 1000
    assert result.metrics["ramp_excess_mw"] == pytest.approx(rise_mw - 2 * 91)
    assert is_noted(result, "beyond their ramps")


def test_the_check_catches_what_only_units_with_minimum_times_and_fleets_show():
    def just_enough(now, _):
        return {"is_on": now.units.max_mw >= (455 if now.load_mw[0] < 1000 else 0)}

    class UnitsOnly(cosim.RegulationPolicy):
        def deploy(self, now):
            return now.max_mw[~now.is_fleet]

    with pytest.raises(cosim.PolicyError, match="minimum up time"):
        cosim.check_policy(committing(just_enough))
    with pytest.raises(cosim.PolicyError, match=r"regulation at .* shape \(10,\).*11 this time"):
        cosim.check_policy(UnitsOnly)


def test_a_low_schedule_frees_no_capacity_that_the_load_takes():
    def at_minimum(now, commitment):
        high_mw = now.units.max_mw * commitment.is_on
        rooms_mw.append(high_mw.sum() - now.load_mw[0])
        return {"unit_mw": now.units.min_mw * commitment.is_on, "up_mw": high_mw}

    def tight(now, commitment):
        return {"is_on": now.must_run} | at_minimum(now, replace(commitment, is_on=now.must_run))

    rooms_mw = []
    result = run(TEN_UNITS | {"base_load.peak_kw": 448_000}, day_ahead=committing(tight))
    held_mw = result.tables["regulation"].unit_up_mw[::12].tolist()
    assert min(rooms_mw) > 0 and max(rooms_mw) < 7
    assert held_mw == pytest.approx(rooms_mw)


def test_a_fleets_schedule_is_cut_to_its_ratings():
    result = run(day_ahead=committing(lambda *_: {"fleet_kw": {"site": 1040}}))
    assert result.metrics["commitment_clipped_mwh"] == pytest.approx(3 * 1.0)


def test_a_unit_cannot_be_partly_on():
    with pytest.raises(cosim.PolicyError, match=r"is_on with 0\.6\. Give True and False"):
        run(day_ahead=committing(lambda _, commitment: {"is_on": 0.6 * commitment.is_on}))
