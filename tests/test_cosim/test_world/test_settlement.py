import numpy as np
import pytest
from worlds import exact_fleet, exact_world

import cosim


class Trader(cosim.AggregatorPolicy):
    def decide(self, now):
        return np.full(len(now.vehicles), -5.0 if now.period == 0 else 5.0)


def traded(policy=Trader, **aggregator):
    world = exact_world(policy, {"cars": exact_fleet(0, 4, 5, vehicles=2)}, **aggregator)
    return cosim.run(world | {"prices": {"per_kwh": [3] + [1] * 23}})


@pytest.mark.parametrize(
    ("prices", "bill"),
    [({}, -5), ({"retail_per_kwh": 2}, 10), ({"retail_per_kwh": 2, "discharge_per_kwh": 2.5}, 7.5)],
)
def test_bills_are_meter_readings_times_prices(prices, bill):
    result = traded(**prices)
    assert result.sessions.bill.tolist() == pytest.approx([bill, bill])
    assert result.metrics["energy_cost"] == pytest.approx(-10)
    assert result.metrics["drivers_payoff"] == pytest.approx(-2 * bill)
    assert result.metrics["aggregator_payoff"] == pytest.approx(2 * bill + 10)


def test_wear_is_an_optional_cost():
    metrics = traded(count_wear=True).metrics
    assert metrics["drivers_payoff"] == pytest.approx(10 - 2 * 6500 * 5.24e-4 * 0.1**2.03)


def test_announced_prices_and_side_payments_are_settled():
    class Generous(Trader):
        def announce(self, now):
            return [4, 0.5] if now.period == 0 else None

        def side_payments(self, bills):
            return bills.discharged_kwh

    result = traded(Generous, retail_per_kwh=2)
    assert result.sessions.bill.tolist() == pytest.approx([-20 + 2.5 + 10] * 2)
    assert result.metrics["drivers_payoff"] == pytest.approx(2 * (7.5 + 5))
    assert result.metrics["aggregator_payoff"] == pytest.approx(10 - 25)


def test_an_announced_price_cannot_change():
    class Fickle(Trader):
        def announce(self, now):
            return [now.period] * 2

    with pytest.raises(cosim.PolicyError, match=r"01:00.*a change to an announced price"):
        traded(Fickle)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", [1, 3]), ("2026-10-25", [2, 2])])
def test_a_period_across_a_clock_change_has_the_prices_of_its_clock_hours(tmp_path, day, hours):
    log = tmp_path / "log.csv"
    log.write_text(f"arrival,departure,energy_kwh\n{day} 00:40,{day} 05:00,1\n")
    changes = {"time.start": f"{day} 00:30", "time.days": 0.2, "prices.per_kwh": list(range(24))}
    result = cosim.replay(log, time_zone="Europe/Berlin", step_minutes=60, overrides=changes)
    # The period that starts at half past the first of these hours ends in the second.
    assert result.timeseries.price_per_kwh[hours[0]] == pytest.approx(sum(hours) / 2)
