import json

import numpy as np
import pandas as pd
import priority_example as paper
import pytest
from scipy import stats
from worlds import DISHONEST, one_site, small_city, write_log

import cosim
from agents.aggregators.mpc.policy import ModelPredictive
from cosim.studies import report
from cosim.studies import report_text as study_findings

HOUR = paper.trials({"site": paper.trial(11, 1.5)})
HOUR["aggregators"]["site"]["policy"]["margin"] = 0.1
MARGIN = "aggregators.site.policy.margin"
CARS = one_site("llf", {"vehicles": 6, "honesty": DISHONEST}, site_limit_kw=5)


def study(scenario=HOUR, **options):
    return cosim.study(scenario, **{"workers": 1, "tolerance": 1e-6} | options)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(report, "study_report", lambda _: "")


def test_simulated_reliability_agrees_with_the_formula_and_its_intervals_cover_it():
    truth, result = stats.binom.sf(1, 3, paper.KEEP_PROBABILITY), study(runs=2000)
    assert result.runs["site.mean_reliability"].tolist() == pytest.approx([truth] * 2000)
    assert result.runs.periods_delivered.mean() == pytest.approx(
        truth, abs=3 * np.sqrt(truth * (1 - truth) / 2000)
    )
    parts = [
        cosim.Study(result.summary, {"runs": part})
        for _, part in result.runs.groupby(result.runs.run // 50)
    ]
    found = pd.concat(part.estimate("delivery_probability") for part in parts)
    assert ((found.low <= truth) & (truth <= found.high)).mean() >= 0.9


def test_correlated_drivers_follow_the_gaussian_copula():
    def given_shock(shock):
        leaves = stats.norm.cdf(
            (stats.norm.ppf(1 - paper.KEEP_PROBABILITY) - 0.5**0.5 * shock) / 0.5**0.5
        )
        return stats.binom.sf(10, 15, 1 - leaves)

    found = study(
        paper.trials({"site": paper.trial(9, 0.3, 0.5)}), runs=600, confidence=0.999
    ).estimate("delivery_probability")
    assert found.low[0] < stats.norm.expect(given_shock) < found.high[0] < 0.9339


def test_variants_share_their_days_and_any_run_replays_alone():
    result = study(
        CARS,
        runs=12,
        seed=3,
        vary={
            "aggregators.site.policy": ["llf", "fcfs"],
            "aggregators.site.site_limit_kw": [3, 50],
        },
    )
    assert (result.runs.groupby("run").stays.nunique() == 1).all()
    unmet = result.runs.pivot(index="run", columns="variant", values="energy_unmet_kwh")
    paired = result.differences.query("variant == 1 and index == 'energy_unmet_kwh'").iloc[0]
    assert [paired.low, paired.high] == pytest.approx(
        stats.ttest_rel(unmet[1], unmet[0]).confidence_interval()
    )
    alone = cosim.run(
        CARS,
        seed=3,
        run=7,
        overrides={"aggregators.site.policy": "fcfs", "aggregators.site.site_limit_kw": 3},
    )
    assert alone.metrics["energy_unmet_kwh"] == unmet[2][7]


def test_it_stops_at_the_precision_asked_for():
    result = study(runs=5000, precision={"delivery_probability": 0.05})
    found = result.estimate("delivery_probability")
    assert result.summary["precision"]["reached"]
    assert 50 < result.summary["runs"] < 300
    assert found.high[0] - 0.05 <= found.value[0] <= found.low[0] + 0.05


def test_it_finds_the_smallest_margin_and_confirms_it_on_fresh_days():
    # By the formula, these margins give 71.8%, 93.7% and 99.8%.
    result = study(runs=250, vary={MARGIN: [0, 0.5, 1.5]}, target={"delivery_probability": 0.85})
    assert result.summary["target"]["variant"] == 1
    assert not set(result.tables["confirmation"].run) & set(result.runs.run)
    assert (
        study(runs=20, target={"delivery_probability": 0.99}).summary["target"]["variant"] is None
    )


def test_a_run_that_raises_is_recorded_and_reported(tmp_path):
    class Moody(cosim.AggregatorPolicy):
        def decide(self, now):
            if now.period == 0 and self.random.random() < 0.3:
                raise ValueError("<not today>")
            return now.vehicles.max_charge_kw

    result = study(one_site(Moody), runs=12, out=tmp_path)
    failed = result.runs[result.runs.status == "failed"]
    assert (len(result.runs), result.summary["runs_failed"]) == (12, len(failed))
    assert f"{len(failed)} of 12 runs failed" in (tmp_path / "report.html").read_text()
    with pytest.raises(cosim.PolicyError, match="not today"):
        cosim.run(one_site(Moody), seed=failed.seed.iloc[0], run=failed.run.iloc[0])


def test_a_stored_study_opens_whole(tmp_path):
    result = study(
        small_city(), runs=3, vary={"stations.depot.spare_ratio": [0.1, 0.5]}, out=tmp_path
    )
    stored = cosim.load_study(tmp_path)
    assert stored.summary == result.summary
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(stored.tables[name], table, check_exact=True)
    assert {
        "delivery_probability",
        "stock_out_probability",
        "voltage_violation_probability",
    } <= set(stored.indices["index"])


def test_more_runs_extend_a_study_and_a_torn_line_loses_only_itself(tmp_path, no_report):
    study(runs=10, out=tmp_path / "a")
    journal = tmp_path / "a" / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    assert study(runs=15, out=tmp_path / "a").summary["runs_reused"] == 9
    assert study(runs=15, out=tmp_path / "a").summary["runs_reused"] == 15
    study(runs=15, out=tmp_path / "b")
    assert (tmp_path / "a/runs.csv").read_bytes() == (tmp_path / "b/runs.csv").read_bytes()


def test_a_timed_out_run_is_failed_and_tried_again(tmp_path, no_report):
    assert study(runs=3, timeout_s=1e-9, out=tmp_path).summary["runs_failed"] == 3
    summary = study(runs=3, out=tmp_path).summary
    assert (summary["runs_failed"], summary["runs_reused"]) == (0, 0)


def test_a_change_is_refused_with_the_difference(tmp_path, no_report):
    policy = cosim.new_policy(tmp_path / "mine.py")
    world = one_site(f"{policy}:MyPolicy")
    study(world, runs=2, out=tmp_path / "out")
    with pytest.raises(cosim.InputError, match=r"time.step_minutes was 60, and is now 30"):
        study(world, runs=2, overrides={"time.step_minutes": 30}, out=tmp_path / "out")
    policy.write_text(policy.read_text().replace("spare_h < now.step_h", "spare_h < 2"))
    with pytest.raises(cosim.InputError, match=r"(?s)mine.py has changed.*\+.*spare_h < 2"):
        study(world, runs=2, out=tmp_path / "out")
    with pytest.raises(cosim.InputError, match="not by a study"):
        study(world, runs=2, out=tmp_path)


def test_other_software_extends_a_study_only_if_it_gives_the_same_numbers(tmp_path, no_report):
    study(runs=2, out=tmp_path)
    stored = json.loads((tmp_path / "study.json").read_text())
    stored["versions"]["numpy"] = "1.0"
    del stored["identity"]["variants"][0]["time"]["start_empty"]  # as if a release had added it
    (tmp_path / "study.json").write_text(json.dumps(stored))
    assert study(runs=3, out=tmp_path).summary["runs_reused"] == 2
    journal = tmp_path / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"stays": 5', '"stays": 5.000000000001'))
    assert study(runs=4, out=tmp_path).summary["runs_reused"] == 3
    journal.write_text(journal.read_text().replace('"stays": 5', '"stays": 6'))
    with pytest.raises(
        cosim.InputError, match=r"numpy 1\.0, and this software gives other numbers"
    ):
        study(runs=5, out=tmp_path)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"runs": 0}, "runs is 0"),
        ({"runs": 9, "vary": {MARGIN: [0.1, -1]}}, "margin: got -1"),
        ({"runs": 9, "vary": {MARGIN: 0.1}}, "Give a list"),
        ({"runs": 9, "target": {"delivery": 0.9}}, "Did you mean 'delivery_probability'"),
        ({"runs": 9, "cluster": "tcp://127.0.0.1:1"}, "exclude each other"),
    ],
)
def test_bad_options(options, expected):
    with pytest.raises(cosim.InputError, match=expected):
        study(**options)


def test_no_interval_of_unmet_energy_reaches_below_zero():
    runs = pd.DataFrame(
        {
            "variant": 0,
            "status": "ok",
            "energy_unmet_kwh": [5.0, 0, 0, 0],
            "energy_cost": [5.0, 0, 0, 0],
        }
    )
    result = cosim.Study({"confidence": 0.95, "variants": [{}]}, {"runs": runs})
    assert 0 <= result.estimate("energy_unmet_kwh").low[0] < 0.1
    assert result.estimate("energy_cost").low[0] == pytest.approx(
        1.25 - 1.25 * stats.t.ppf(0.975, 3)
    )


def test_a_study_passes_on_a_logs_dropped_rows_and_its_foresight(tmp_path):
    stay = {"arrival": 8, "departure": 12, "energy_kwh": 5}
    log = write_log(tmp_path, stay, stay | {"energy_kwh": -1})
    result = study({"aggregators": {"site": {"log": {"file": log}}}}, runs=1, out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "dropped 1 row: negative energy" in page
    assert result.summary["notes"][-1].startswith("Foresight of departures")
    with pytest.raises(cosim.InputError, match="holds a study"):
        cosim.load_result(tmp_path / "out")


@pytest.mark.parametrize(("early_leave", "foresight"), [(0, "departures"), (0.3, "none")])
def test_fitted_drivers_who_never_err_are_flagged_as_foresight(early_leave, foresight):
    fleet = {
        "pattern": "acn_workplace",
        "vehicles": 5,
        "habits": {"overstay_h": 0},
        "honesty": {"early_leave": early_leave},
    }
    assert cosim.run(one_site(fleet=fleet)).summary["foresight"] == foresight
    assert len(study(one_site(fleet=fleet), runs=1).summary["notes"]) == (foresight != "none")


def test_a_saving_that_is_only_put_off_is_flagged():
    def caveats(start):
        policies = {
            "aggregators.site.policy": ["uncontrolled", {"name": "mpc", "objective": "cost"}]
        }
        result = study(one_site(), runs=2, vary=policies, overrides={"time.start": start})
        assert "energy_pending_kwh" in set(result.differences["index"])
        return " ".join(study_findings.caveats(result))

    assert "do not compare" in caveats("2026-03-02T00:00")
    assert "do not compare" not in caveats("2026-03-02T12:00")


def test_a_target_is_met_on_the_side_that_it_names():
    limits = {"aggregators.site.site_limit_kw": [0.5, 20]}
    result = study(CARS, runs=8, vary=limits, target={"energy_delivered_kwh": ">=15"})
    assert result.summary["target"]["variant"] == 1
    assert "energy_delivered_kwh is at least 15" in report.Report(result).opening.answer[0]


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("energy_delivered_kwh=15", "needs a side"),
        ("short_stay_probability=5", "between 0 and 1"),
        ("short_stay_probability<=x", "Give a number"),
        ("short_stay_probability", "not INDEX=NUMBER"),
    ],
)
def test_a_target_that_could_mislead_is_refused(command, target, expected):
    status, printed = command("study", "pricing", "--runs", 2, "--target", target)
    assert (status, expected in printed) == (2, True)


def test_fewer_runs_do_not_replace_a_finished_study(tmp_path, no_report):
    study(runs=3, out=tmp_path)
    with pytest.raises(cosim.InputError, match="a finished study of 3 runs"):
        study(runs=2, out=tmp_path)
    assert len(cosim.load_study(tmp_path).runs) == 3


def test_lines_without_ratings_are_not_reported_as_safe():
    world = one_site(bus=18, days=0.1) | {"grid": {"network": "ieee33"}}
    result, many = cosim.run(world), study(world, runs=1)
    assert result.metrics["max_loading_percent"] is None
    assert result.tables["branches"].closed.sum() == 32
    assert result.tables["loadings"].drop(columns="time").isna().all(axis=None)
    assert "overload_probability" not in set(many.indices["index"])
    assert "No branch has a rating" in " ".join(study_findings.caveats(many))


def test_policy_objects_are_told_apart_by_their_parameters():
    policies = [ModelPredictive("cost"), ModelPredictive("flatten")]
    labels = study(CARS, runs=1, vary={"aggregators.site.policy": policies}).runs[
        "aggregators.site.policy"
    ]
    assert "objective='cost'" in labels[0] and "objective='flatten'" in labels[1]
