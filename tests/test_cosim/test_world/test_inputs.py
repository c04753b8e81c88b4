"""What a run says of its files is true of that run."""

import pandas as pd
import pytest

import cosim
from cosim.report.run_text import subtitle

HOURS = pd.date_range("2025-10-24", periods=120, freq="h", tz="UTC")


@pytest.fixture
def replay(tmp_path):
    """A night in Berlin in which the clocks go back, with a file of prices in UTC."""
    log, prices = tmp_path / "log.csv", tmp_path / "prices.csv"
    log.write_text("arrival,departure,energy_kwh\n2025-10-25 20:00,2025-10-26 08:00,5\n")

    def replay(money, currency, time_zone="Europe/Berlin", **keys):
        prices.write_text(f"time,{money}/MWh\n" + "\n".join(f"{t},80" for t in HOURS))
        changes = {"prices.per_kwh": {"file": str(prices), **keys}, "prices.currency": currency}
        return cosim.replay(log, step_minutes=60, time_zone=time_zone, overrides=changes)

    return replay


@pytest.mark.parametrize(
    ("keys", "is_by_utc_clock"),
    [({}, False), ({"time_zone": None}, True), ({"first_day": "2025-10-24"}, True)],
)
def test_hours_are_said_to_be_utc_only_where_they_are(replay, keys, is_by_utc_clock):
    result = replay("EUR", "EUR", **keys)
    assert ("times are UTC" in str(result.summary["notes"])) == is_by_utc_clock
    assert subtitle(result).startswith("2 days from 2025-10-25")


@pytest.mark.parametrize(("money", "fitting"), [("$", "AUD"), ("kr", "NOK")])
def test_a_sign_of_money_must_fit_the_currency(replay, money, fitting):
    assert replay(money, fitting).metrics["energy_cost"] == pytest.approx(0.4)
    with pytest.raises(cosim.InputError, match=r"prices\.currency is EUR"):
        replay(money, "EUR")
