"""The parts of `hedge`, against linear programs and distributions that are known."""

import numpy as np
import pytest
from scipy.optimize import linprog

from agents.aggregators.hedge import departures
from agents.aggregators.hedge.congestion import ROUNDS, room_prices
from agents.aggregators.hedge.departures import Departures, certain, staying
from agents.aggregators.hedge.greedy import fill
from agents.aggregators.hedge.needs import Needs
from agents.aggregators.hedge.similar_stays import STAY

PERIODS = 16


def random_needs(rng, stays):
    first = rng.integers(0, 6, (stays, 1))
    hours = 1.0 * (np.arange(PERIODS) >= first)
    chances = np.cumprod(1 - hours * rng.uniform(0, 0.3, (stays, PERIODS)), axis=1) * hours
    kw, needed_kwh = rng.uniform(3, 11, stays), rng.uniform(1, 40, stays)
    return Needs(hours, chances, kw, needed_kwh, rng.uniform(0.8, 1, stays))


def worth_by_cell(needs, prices):
    return needs.chances * (needs.worth_per_kwh[:, None] - prices)


def most_worth(needs, prices, limit_kwh=1e9):
    by_stay = np.kron(np.eye(len(needs.kw)), np.ones(PERIODS))
    by_period = np.hstack([np.diag(row) for row in needs.chances])
    return -linprog(
        -worth_by_cell(needs, prices).ravel(),
        np.vstack([by_stay, by_period]),
        np.append(needs.needed_kwh, np.full(PERIODS, limit_kwh)),
        bounds=[(0, most) for most in (needs.hours * needs.kw[:, None]).ravel()],
    ).fun


@pytest.mark.seeds(5)
def test_without_a_limit_the_greedy_plan_is_the_linear_programs(seed):
    rng = np.random.default_rng(seed)
    needs, prices = random_needs(rng, 6), rng.uniform(-0.1, 1.1, PERIODS)
    worth = (fill(*needs, prices)[0] * worth_by_cell(needs, prices)).sum()
    assert worth == pytest.approx(most_worth(needs, prices), rel=1e-5)


@pytest.mark.seeds(5)
def test_the_prices_of_room_nearly_close_the_duality_gap(seed):
    rng = np.random.default_rng(seed)
    needs, prices = random_needs(rng, 25), rng.uniform(0.05, 0.4, PERIODS)
    limit_kwh = rng.uniform(10, 30)
    room = room_prices(*needs, prices, np.arange(PERIODS + 1), limit_kwh, ROUNDS)
    alone = (fill(*needs, prices + room)[0] * worth_by_cell(needs, prices + room)).sum()
    best = most_worth(needs, prices, limit_kwh)
    assert best * (1 - 1e-5) <= alone + limit_kwh * room.sum() <= best * 1.01
    assert most_worth(needs, prices) > 1.05 * best


def stay(arrival_h, declared_h=8.0, driver=-1, length_h=np.nan):
    return np.array([(arrival_h, arrival_h % 24, declared_h, 1.0, length_h, driver)], STAY)


def chances(guess, hours, stayed_h=0.0):
    by_period = staying(guess.curve[None], np.array([stayed_h]), 0.05, 500)[1][0]
    return by_period[(np.array(hours) / 0.05).astype(int)]


def taught(lengths_h, drivers=None, declared_h=8.0):
    """Ten stays a day, each of which has ended before the next is guessed."""
    learner = Departures()
    for number, length_h in enumerate(lengths_h):
        new = stay(number // 10 * 24 + 8.0, declared_h, -1 if drivers is None else drivers[number])
        guess = learner.guess(new, new["arrival_h"].item())
        learner.amend(learner.add(new), "length_h", length_h)
        learner.learn(guess, length_h)
    return learner, len(lengths_h) // 10 * 24 + 8.0


@pytest.mark.seeds(2)
def test_it_learns_a_known_distribution_and_conditions_on_the_time_so_far(seed):
    learner, time_h = taught(np.random.default_rng(seed).uniform(2, 10, 1000))
    guess = learner.guess(stay(time_h), time_h)
    assert chances(guess, [1, 4, 6, 8, 12]) == pytest.approx([1, 0.75, 0.5, 0.25, 0], abs=0.1)
    assert chances(guess, [2], stayed_h=6.0) == pytest.approx([0.5], abs=0.13)


def test_it_tells_drivers_apart_and_follows_a_change_of_habit():
    drivers = np.arange(2400) % 10
    lengths_h = np.where(drivers < 5, 3.0, 9.0) + np.random.default_rng(0).normal(0, 0.3, 2400)
    lengths_h[(drivers == 9) & (np.arange(2400) >= 600)] -= 6
    learner, time_h = taught(lengths_h, drivers)
    early, late, changed = (
        chances(learner.guess(stay(time_h, driver=driver), time_h), [6]) for driver in (0, 8, 9)
    )
    assert early < 0.1 and late > 0.9 and changed < 0.2


def test_a_word_that_is_always_kept_is_believed_to_the_minute():
    learner, time_h = taught(np.full(200, 8.0))
    before, after = chances(learner.guess(stay(time_h), time_h), [7.9, 8.1])
    assert before > 0.95 and after < 0.01


def test_stays_under_way_count_for_as_long_as_they_have_lasted():
    alone, beside_others = Departures(), Departures()
    for learner in (alone, beside_others):
        learner.add(np.repeat(stay(8.0, length_h=1.0), 20))
    beside_others.add(np.repeat(stay(8.0), 80))
    assert chances(alone.guess(stay(8.0), 14.0), [3]) < 0.2
    assert chances(beside_others.guess(stay(8.0), 14.0), [3]) == pytest.approx([0.8], abs=0.1)


def test_a_sure_departure_cuts_its_period_short():
    hours, there = staying(certain(1.6).curve[None], np.array([-0.25]), 0.5, 5)
    assert (hours * there)[0] == pytest.approx([0.25, 0.5, 0.5, 0.35, 0])


@pytest.mark.parametrize(("apart_h", "most"), [(24.0, 600), (0.01, 1400)])
def test_the_record_is_bounded_in_time_and_in_size(monkeypatch, apart_h, most):
    monkeypatch.setattr(departures, "MOST_STAYS", 1000)
    learner = Departures()
    numbers = [learner.add(stay(number * apart_h)) for number in range(4000)]
    learner.amend(numbers[0], "length_h", 1.0)
    learner.amend(numbers[-1], "length_h", 2.0)
    record = learner._record[: learner._count]
    assert len(learner._record) < most
    assert np.nansum(record["length_h"]) == record["length_h"][-1] == 2
