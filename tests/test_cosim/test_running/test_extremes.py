"""Policies and numbers far from the ordinary end in a clear error or a sound result."""

import sys

import numpy as np
import pytest
from worlds import one_site

import cosim


def policy(decide):
    return type("Odd", (cosim.AggregatorPolicy,), {"decide": lambda _, now: decide(now)})


@pytest.mark.parametrize(
    ("decide", "expected"),
    [
        (lambda now: sys.exit(), "raised SystemExit"),
        (lambda now: np.nan_to_num(now.vehicles.max_charge_kw * np.inf), r"e\+308 at position 0"),
    ],
)
def test_a_policy_that_exits_or_hides_an_infinity_is_stopped(decide, expected):
    with pytest.raises(cosim.PolicyError, match=expected):
        cosim.run(one_site(policy(decide)))


def test_a_policy_file_that_exits_is_refused(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit")
    with pytest.raises(cosim.InputError, match="could not be loaded: SystemExit"):
        cosim.run(one_site(f"{tmp_path / 'mine.py'}:Mine"))


def test_a_policy_cannot_rewrite_the_meter():
    def erase(now):
        now.past_kw.flags.writeable = True
        now.past_kw[:] = 0
        return now.vehicles.max_charge_kw

    honest = cosim.run(one_site(policy(lambda now: now.vehicles.max_charge_kw)))
    assert cosim.run(one_site(policy(erase))).metrics == honest.metrics


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        (one_site(), "prices.per_kwh", -1e308),
        (one_site(), "aggregators.site.fleets.cars.daily_sd_km", 1e300),
        ({"stations": {"s": {"vehicles": 5}}}, "stations.s.max_reversals", 10**20),
        ("regulation", "regulation.history_days", 10**8),
    ],
)
def test_a_number_too_large_to_compute_with_is_refused(scenario, key, value):
    with pytest.raises(cosim.InputError, match=key):
        cosim.run(scenario, overrides={key: value})


def test_running_out_of_memory_names_the_remedy(command, monkeypatch):
    monkeypatch.setattr("cosim.running.runs.simulate", lambda *_: np.empty(2**58))
    status, printed = command("run", "pricing")
    assert (status, "fewer vehicles" in printed) == (2, True)


def test_a_carriage_return_in_a_name_is_stored_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.report.page.run_report", lambda _: "")
    result = cosim.run({"aggregators": {"a\r=b": {"fleets": {"f": {"vehicles": 2}}}}})
    stored = cosim.load_result(result.save(tmp_path / "out"))
    assert stored.sessions.equals(result.sessions)
    assert stored.timeseries.equals(result.timeseries)
