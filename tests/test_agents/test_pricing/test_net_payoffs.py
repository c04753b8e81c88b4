import numpy as np
import pytest
from worlds import DISHONEST, exact_fleet, exact_world

import cosim

POLICY, FLEET = "aggregators.estate.policy", "aggregators.estate.fleets.residents"
NO_LOSS = {"name": "pricing", "split": "no_loss"}


def estate(changes=None, seed=0):
    return cosim.run("pricing", seed=seed, overrides={f"{FLEET}.vehicles": 20} | (changes or {}))


def net_by_stay(result, unmet_cost_per_kwh=2.0):
    stays = result.sessions.query("outcome == 'left'")
    cost = stays.bill + stays.wear_cost + unmet_cost_per_kwh * stays.shortfall_kwh
    return (stays.side_payment - cost).to_numpy()


def one_car(policy, grid, fleet=None, model=None, **aggregator):
    world = exact_world(policy, {"car": fleet or exact_fleet(0, 4, 10)}, model, **aggregator)
    return cosim.run(world | {"prices": {"per_kwh": grid + [1] * (24 - len(grid))}})


def test_the_no_loss_split_of_one_stay_by_hand():
    # Alone: 10 kWh in the second hour. Together: sell 10 at 9, then buy 10 at 1 and 10 at 2.
    result = one_car(NO_LOSS, [9, 2, 1], exact_fleet(0, 3, 10), retail_per_kwh=[6, 4, 5] + [6] * 21)
    wear = 6500 * 5.24e-4 * 0.2**2.03
    stay = result.tables["site.payoffs"].iloc[0]
    assert (stay.driver_alone, stay.aggregator_alone) == pytest.approx((-40, 20))
    surplus = 90 - 30 - wear + 20
    assert net_by_stay(result) == pytest.approx([-40 + surplus / 2])
    assert result.metrics["aggregator_payoff"] == pytest.approx(20 + surplus / 2)


def test_without_a_surplus_drivers_are_made_whole_and_the_aggregator_pays():
    model = {"battery_cost_per_kwh": 10_000}
    result = one_car(NO_LOSS, [1.1, 1, 1, 1], model=model, retail_per_kwh=2)
    deficit = result.metrics["wear_cost"] - 2  # the first hour turns from buying to selling
    assert deficit > 1
    assert net_by_stay(result) == pytest.approx([-20])
    assert result.metrics["aggregator_payoff"] == pytest.approx(9 - deficit)
    assert f"bore the deficit of {deficit:.2f}" in str(result.summary["notes"])


def test_a_driver_alone_pays_the_least_bill_that_an_optimiser_finds():
    alone = estate().tables["estate.payoffs"].driver_alone
    posted = cosim.load_scenario("pricing").aggregators["estate"].retail_per_kwh.values
    best = estate(
        {
            POLICY: {"name": "mpc", "objective": "cost"},
            "prices.per_kwh": list(posted),
            "forecast.name": "perfect",
        }
    )
    assert alone.to_numpy() == pytest.approx(net_by_stay(best), abs=0.01)


def test_a_tapering_driver_alone_pays_what_the_battery_draws():
    prices = {"retail_per_kwh": [1, 2, 3, 4] + [5] * 20, "model": {"taper_from_soc": 0.5}}
    fleet = exact_fleet(0.3, 2.6, 25)
    priced, at_once = (one_car(each, [], fleet, **prices) for each in ("pricing", "uncontrolled"))
    assert at_once.metrics["energy_unmet_kwh"] > 1
    alone = priced.summary["agents"]["site"]["drivers_alone_payoff"]
    assert [alone] == pytest.approx(net_by_stay(at_once, 5))


@pytest.mark.seeds(3)
def test_nobody_is_worse_off_than_alone_whatever_drivers_do(seed):
    random = np.random.default_rng(seed)
    changes = {
        f"{FLEET}.honesty": DISHONEST,
        "vehicle_models.small.taper_from_soc": random.uniform(0.5, 1),
        "aggregators.estate.count_wear": bool(seed % 2),
        "time.days": random.choice([0.8, 1]),
    }
    together = estate(changes, seed)
    table, net = together.tables["estate.payoffs"], net_by_stay(together)
    assert table.driver_net.to_numpy() == pytest.approx(net)
    assert (net >= table.driver_alone - 1e-9).all()
    assert (net >= net_by_stay(estate(changes | {POLICY: "uncontrolled"}, seed)) - 1e-9).all()
    drivers_gain = (net - table.driver_alone).sum()
    aggregators_gain = (table.aggregator_net - table.aggregator_alone).sum()
    assert drivers_gain == pytest.approx(max(aggregators_gain, 0), abs=1e-9)


def test_the_papers_split_has_the_same_schedule_and_says_who_loses():
    no_loss, paper = estate(), estate({f"{POLICY}.split": "paper"})
    assert paper.timeseries.ev_kw.equals(no_loss.timeseries.ev_kw)
    assert no_loss.summary["agents"]["estate"]["stays_worse_off"] == 0
    losers = (net_by_stay(paper) < paper.tables["estate.payoffs"].driver_alone - 1e-6).sum()
    assert paper.summary["agents"]["estate"]["stays_worse_off"] == losers > 0
    assert f"{losers} stays ended worse" in str(paper.summary["notes"])


@pytest.mark.parametrize("change", [{"tariff": "posted"}, {"regime": "aggregator"}])
def test_a_split_that_cannot_act_is_noted(change):
    result = estate({POLICY: NO_LOSS | change})
    assert result.metrics["side_payments"] == 0
    assert "had no effect" in str(result.summary["notes"])


def test_any_two_runs_can_be_split_net_of_wear_and_lacking_energy():
    early = {f"{FLEET}.honesty": {"early_leave": 0.3}}
    together, alone = estate(early), estate(early | {POLICY: "uncontrolled"})
    split = cosim.fair_split(together, alone, unmet_cost_per_kwh=0.5)
    assert together.metrics["energy_unmet_kwh"] > 1
    assert split.drivers.cooperation.to_numpy() == pytest.approx(net_by_stay(together, 0.5))
    assert split.drivers.disagreement.to_numpy() == pytest.approx(net_by_stay(alone, 0.5))
    assert split.drivers.sum().tolist() == pytest.approx(split.players.loc["drivers"].tolist())
    with pytest.raises(cosim.InputError, match="0 or more"):
        cosim.fair_split(together, alone, unmet_cost_per_kwh=-1)
