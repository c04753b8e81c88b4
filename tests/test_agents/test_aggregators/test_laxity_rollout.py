import numpy as np
import pytest

from agents.aggregators.mpc.laxity_rollout import play
from agents.aggregators.mpc.taper import Taper

STEP_H, PERIODS = 0.5, 30


def random_stays(rng):
    count = int(rng.integers(2, 40))
    start_h = np.sort(rng.uniform(-3, 6, count)).clip(min=0)
    end_h = np.where(
        (start_h == 0) & (rng.random(count) < 0.1), -1, start_h + rng.uniform(0, 8, count)
    )
    start_h[-1], end_h[-1] = 14.3, 14.9  # after the site has stood empty
    stored, target = rng.uniform(5, 45, count), rng.uniform(30, 50, count)
    curve = rng.uniform(3, 11, count), rng.uniform(0.85, 1, count), rng.choice([35, 60], count)
    return np.column_stack([start_h, end_h, stored, target, *curve, np.full(count, 20.0)])


def played_plainly(stays, first_kw, limit_kw, reserve_kw):
    start_h, end_h, stored, target, full_kw, efficiency, from_kwh, span_kwh = stays.T.copy()
    taper, busy_h = Taper(from_kwh, span_kwh, full_kw), STEP_H
    for now_h in STEP_H * np.arange(PERIODS):
        hours = np.where(end_h > 0, end_h, np.inf).clip(max=now_h + STEP_H) - start_h.clip(
            min=now_h
        )
        wants = (hours > 0) & (stored < target - 1e-9)
        busy_h = now_h + STEP_H if (wants & (start_h == 0)).any() else busy_h
        pace, last_pace = 1 - (np.array([stored, target]) - from_kwh).clip(min=0) / span_kwh
        flat_kwh = (np.minimum(target, from_kwh) - stored).clip(min=0)
        rank = end_h - (flat_kwh + span_kwh * np.log(pace.clip(min=1e-9) / last_pace)) / full_kw
        rank = np.where(start_h > now_h, 1e6, np.where(end_h > 0, rank, -1e6))
        power_kw, left_kw = np.zeros(len(stays)), limit_kw - reserve_kw * (now_h > 0)
        for each in sorted(np.flatnonzero(wants), key=rank.item):
            most_kw = (target - stored)[each] / hours[each] if last_pace[each] == 1 else np.inf
            power_kw[each] = min(full_kw[each] * pace[each], most_kw, left_kw * efficiency[each])
            left_kw -= power_kw[each] / efficiency[each]
        if not now_h and len(first_kw):
            power_kw = first_kw * (hours > 0)
        on = power_kw > 1e-12
        stored[~on] += (power_kw * hours)[~on]
        slowed_kwh = taper[on].gain_kwh(stored[on], power_kw[on], hours[on])
        stored[on] += slowed_kwh
    return (target - stored).clip(min=0) * (end_h > 0), busy_h


@pytest.mark.parametrize("is_given", [False, True])
def test_the_rollout_agrees_with_sorting_every_period(is_given):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        stays = random_stays(rng)
        first_kw = (rng.uniform(-0.5, 0.5, len(stays)) * stays[:, 4])[: len(stays) * is_given]
        limit_kw, short_kwh = rng.choice([np.inf, 15.0, 50.0]), np.zeros(len(stays))
        busy_h = play(stays, first_kw, limit_kw, 2.0, STEP_H, PERIODS, short_kwh)
        expected_kwh, expected_h = played_plainly(stays, first_kw, limit_kw, 2.0)
        assert short_kwh == pytest.approx(expected_kwh, abs=1e-7)
        assert busy_h == expected_h
