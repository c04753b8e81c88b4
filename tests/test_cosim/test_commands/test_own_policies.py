import sys
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest
from worlds import one_site, recorder, small_city

import cosim
from cosim.policy import registry
from cosim.policy.roles import ROLES

BUILT_IN = [(role, name) for role in ROLES for name in registry.registered(role)]
STEADY = """
import cosim

class Steady(cosim.AggregatorPolicy):
    def __init__(self, kw: float = 1.0):
        self.kw = kw

    def decide(self, now):
        return [self.kw] * len(now.vehicles)
"""


@pytest.mark.parametrize(("role", "name"), BUILT_IN)
def test_every_built_in_policy_passes_the_check(role, name):
    checks = cosim.check_policy(name, role)
    more = {("day_ahead", "stochastic"): 1, ("aggregator", "regulation"): 6}
    assert len(checks) == 6 + (role == "aggregator") + more.get((role, name), 0)
    assert not checks.remark.str.contains("fallback").any()


@pytest.mark.parametrize(
    ("role", "key"),
    [
        ("aggregator", "aggregators.homes.policy"),
        ("station", "stations.depot.policy"),
        ("dispatcher", "dispatcher.rolling"),
    ],
)
def test_a_new_policy_passes_the_check_and_runs(command, role, key):
    assert command("new", "policy", "mine.py", "--role", role)[0] == 0
    status, printed = command("check-policy", "mine.py:MyPolicy")
    assert (status, f"All {6 + (role == 'aggregator')} checks passed" in printed) == (0, True)
    metrics = cosim.run(small_city(), overrides={key: "mine.py:MyPolicy"}).metrics
    assert metrics["energy_delivered_kwh"] > 0.7 * metrics["energy_requested_kwh"]
    assert metrics["swaps_served"] > 30


@pytest.mark.parametrize("role", ["day_ahead", "regulation"])
def test_a_new_stage_passes_the_check_with_nothing_clipped(command, role):
    assert command("new", "policy", "mine.py", "--role", role)[0] == 0
    status, printed = command("check-policy", "mine.py:MyPolicy")
    assert status == 0 and f"As {role} policy" in printed and "of the signal followed" in printed
    assert "clipped_mwh" not in printed and "imbalance" not in printed


@pytest.mark.parametrize("way", ["file", "module", "entry point", "class", "object"])
def test_a_policy_loads_in_every_way_with_its_parameters(tmp_path, monkeypatch, way):
    (tmp_path / "steady.py").write_text(STEADY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "steady", raising=False)
    monkeypatch.setitem(
        registry.registered("aggregator"),
        "steady",
        EntryPoint("steady", "steady:Steady", "cosim.aggregator"),
    )
    import steady

    names = {
        "file": f"{tmp_path}/steady.py:Steady",
        "module": "steady:Steady",
        "entry point": "steady",
        "class": steady.Steady,
    }
    policy = steady.Steady(0.25) if way == "object" else {"name": names[way], "kw": 0.25}
    result = cosim.run(one_site(policy, {"vehicles": 1}))
    assert result.metrics["ev_peak_kw"] == pytest.approx(0.25)
    assert result.summary["scenario"]["aggregators"]["site"]["policy"]["kw"] == 0.25


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("[1.0] * 99", r"returned shape \(99,\).*\n  at .*bad\.py, line 8"),
        ("[float('nan')] * len(now.vehicles)", r"returned nan at position 0"),
        ("None", "returned None"),
        (
            "now.vehicles.departure_h",
            r"raised AttributeError.*\n  at .*bad\.py, line 9: return now",
        ),
        ("now.vehicles.stored_kwh.fill(0)", "read-only"),
    ],
)
def test_a_slip_names_the_agent_the_time_and_the_line(tmp_path, body, expected):
    (tmp_path / "bad.py").write_text(STEADY.replace("[self.kw] * len(now.vehicles)", body))
    with pytest.raises(
        cosim.PolicyError, match=rf"^site at 2026-03-0\d \d\d:00: Steady.decide.*{expected}"
    ):
        cosim.run(one_site(f"{tmp_path}/bad.py:Steady"))


def test_the_check_catches_an_empty_fleet_and_stray_randomness():
    class Careless(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.ones(len(now.vehicles)) / now.vehicles.max_charge_kw.max()

    class Random(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.random.default_rng().random(len(now.vehicles))

    with pytest.raises(cosim.PolicyError, match=r"empty fleet: .*zero-size"):
        cosim.check_policy(Careless)
    with pytest.raises(cosim.PolicyError, match="repeatability: two runs with one seed differ"):
        cosim.check_policy(Random)


def chart(**changes):
    fields = {"title": "t", "table": "log", "x": "time", "y": ["kw"], "y_label": "kW"}
    return {
        "tables": {"log": {"time": [0, 1], "kw": [3, 4]}},
        "charts": [cosim.Chart(**fields | changes)],
    }


def reporting(findings):
    class Reporting(cosim.AggregatorPolicy):
        def decide(self, now):
            return now.vehicles.max_charge_kw

        def findings(self):
            return cosim.Findings(**findings)

    return Reporting


def test_a_policys_columns_become_a_table_and_a_chart(tmp_path):
    cosim.run(one_site(reporting(chart()))).save(tmp_path / "out")
    assert cosim.load_result(tmp_path / "out").tables["site.log"].kw.tolist() == [3, 4]
    assert 'alt="site: t"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        (chart(table="logs"), "no known table: 'logs'. Did you mean 'log'"),
        (chart(y=["mw"]), "no known column: 'mw'"),
        (chart(y="kw"), "needs a list for y"),
        (chart(kind="bar"), "no known kind: 'bar'"),
        ({"tables": {"log": {"a": [1], "b": [1, 2]}}}, "equally long columns"),
        ({"metrics": {"calls": [1, 2]}}, "Give one number"),
        ({"notes": "one"}, "Give a list"),
    ],
)
def test_a_slip_in_findings_names_the_policys_line(findings, expected):
    with pytest.raises(
        cosim.PolicyError, match=rf"(?s)Reporting.findings .*{expected}.*test_own_policies.py, line"
    ):
        cosim.run(one_site(reporting(findings)))


@pytest.mark.parametrize(
    ("decide", "expected"),
    [
        (lambda cars: pd.Series(cars.needed_kwh).sort_values(), "a Series that is out of order"),
        (lambda cars: cars.needed_kwh > 0, "True and False"),
        (lambda cars: 7.4, "a single number"),
        (lambda cars: cars.neded_kwh, "Did you mean 'needed_kwh'"),
        (lambda cars: cars["needed_kwh"], r"write \.needed_kwh"),
    ],
)
def test_an_answer_that_would_be_misread_is_refused(decide, expected):
    policy = type(
        "Slip", (cosim.AggregatorPolicy,), {"decide": lambda _, now: decide(now.vehicles)}
    )
    with pytest.raises(cosim.PolicyError, match=expected):
        cosim.run(one_site(policy))


@pytest.mark.parametrize("hook", ["side_payments", "follows_plan", "findings"])
def test_a_misspelt_hook_is_refused(hook):
    typo = hook.replace("s_plan", "_plan").removesuffix("s")
    with pytest.raises(
        cosim.InputError, match=f"Typo.{typo} would never be used. Did you mean '{hook}'"
    ):
        cosim.check_policy(type("Typo", (recorder(),), {typo: True}))


def test_findings_lose_nothing():
    grouped = pd.DataFrame({"hour": [7, 7, 9], "kw": [1, 2, 4]}).groupby("hour").sum()
    result = cosim.run(one_site(reporting({"tables": {"sums": grouped}})))
    assert result.tables["site.sums"].to_dict("list") == {"hour": [7, 9], "kw": [3, 4]}
    with pytest.raises(cosim.PolicyError, match=r"the metric 'energy_cost'.*Rename"):
        cosim.run(one_site(reporting({"metrics": {"energy_cost": 1}})))


def test_a_stays_id_for_the_policy_is_in_the_sessions():
    policy = recorder()
    sessions = cosim.run(one_site(policy)).sessions.set_index("policy_id")
    for event in policy.events:
        if event.kind == "plug_in":
            assert sessions.requested_kwh[event.id] == pytest.approx(0.92 * event.needed_kwh)
    assert policy.events
