"""A fleet's past, and the ended stays that policies are shown."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from worlds import DISHONEST, exact_fleet, exact_world, one_site, recorder, write_log

import cosim

PATTERNS = {
    "several_stays": {"honesty": DISHONEST},
    "public": {"honesty": {"early_leave": 0.3}},
    "acn_workplace": {},
}


def seen(fleet, days=1):
    policy = recorder()
    result = cosim.run(one_site(policy, fleet, days))
    return policy.seen, result


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_past_changes_no_luck_and_tells_nothing_of_the_run(pattern):
    fleet = {"vehicles": 20, "pattern": pattern} | PATTERNS[pattern]
    (without, plain), (short, result), (long, _) = (
        seen(fleet | {"past": {"days": past}}, days) for past, days in ((0, 1), (9, 1), (9, 2))
    )
    pd.testing.assert_frame_equal(plain.sessions, result.sessions, check_exact=True)
    past = short[0].ended
    assert len(without[0].ended) == 0 < len(past)
    assert past.departure_h.tolist() == long[0].ended.departure_h.tolist()
    assert past.departure_h.max() <= 0 and (past.id == -1).all()
    assert ((past.driver == -1) == (pattern != "several_stays")).all()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_past_is_distributed_as_the_run(pattern):
    fleet = {"vehicles": 40, "pattern": pattern, "past": {"days": 14}} | PATTERNS[pattern]
    ended = seen(fleet, 14)[0][-1].ended
    before, within = ended[ended.id < 0], ended[ended.arrival_h > 0]
    for figure in (
        lambda stays: stays.arrival_h % 24,
        lambda stays: stays.departure_h - stays.arrival_h,
        lambda stays: stays.declared_departure_h - stays.departure_h,
    ):
        assert ks_2samp(figure(before), figure(within)).pvalue > 1e-4


def test_drivers_keep_their_tendency_and_their_number_across_fleets():
    fleet = exact_fleet(8, 17, 0, 15) | {"past": {"days": 3}}
    fleet["honesty"] = {"early_leave": 0.5, "persistence": 1}
    policy = recorder()
    cosim.run(exact_world(policy, {"first": fleet, "second": fleet}))
    ended, morning = policy.seen[-1].ended, policy.seen[8].vehicles
    early = ended[ended.departure_h < ended.declared_departure_h]
    assert set(np.bincount(early.driver)) == {0, 4}
    before = early[early.id < 0]
    missed_h = np.bincount(before.driver, before.declared_departure_h - before.departure_h, 30)
    assert morning.missed_so_far_h == pytest.approx(missed_h[morning.driver])
    assert morning.declared_so_far_h == pytest.approx(3 * 9)


def test_fleets_share_the_shocks_of_the_past():
    fleet = exact_fleet(8, 17, 0, 2) | {"past": {"days": 40}, "weekdays_only": True}
    fleet["honesty"] = {"early_leave": 0.5, "correlation": 1}
    policy = recorder()
    cosim.run(exact_world(policy, {"first": fleet, "second": fleet}))
    past = policy.seen[0].ended
    day = past.arrival_h // 24
    early = pd.Series(past.departure_h < past.declared_departure_h).groupby(day).sum()
    assert set(early) == {0, 4}
    assert set(day % 7) == {0, 1, 2, 3, 4}  # the run starts on a Monday


def test_a_drivers_earlier_stays_never_overlap():
    window = {"arrival_sd_h": 6, "departure_sd_h": 6}
    stays = [window | {"arrival_h": hour, "departure_h": hour + 2} for hour in (6, 9, 20)]
    past = seen({"vehicles": 1, "stays": stays, "past": {"days": 50}})[0][0].ended
    assert (past.departure_h - past.arrival_h).min() >= 0.25 - 1e-9
    assert (past.arrival_h[1:] >= past.departure_h[:-1]).all()


def test_a_stay_is_listed_once_it_is_over_and_never_before(tmp_path):
    stays = [
        {"arrival": start, "departure": end, "declared_departure": 9, "energy_kwh": 1}
        for start, end in ((1, 6), (1.05, 1.1), (2, 4.4))
    ]
    policy = recorder()
    cosim.replay(write_log(tmp_path, *stays), policy=policy)
    for now in policy.seen:
        over = [end for end in (1.1, 4.4, 6) if end <= now.time_h]
        assert now.ended.departure_h.tolist() == pytest.approx(over)
    assert now.ended.id.tolist() == [1, 2, 0]
    assert now.ended[2:].declared_departure_h.tolist() == [9]


def test_a_past_too_large_to_draw_is_refused():
    with pytest.raises(cosim.InputError, match=r"past\.days .* lower it"):
        cosim.run(one_site(fleet={"vehicles": 100_000, "past": {"days": 3000}}))
