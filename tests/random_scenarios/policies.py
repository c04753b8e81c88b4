"""Every built-in policy, by role and name, with a draw of its parameters."""


def _plain(dice):
    return {}


def _mpc(dice):
    objective = dice.one_of("track", "flatten", "cost")
    wear = dice.keys(wear_cost_per_kwh=dice.between(0, 0.1)) if objective == "cost" else {}
    return {"objective": objective} | wear | dice.keys(2, discharge=True)


def _hedge(dice):
    wear = dice.keys(wear_cost_per_kwh=dice.between(0, 0.1))
    return wear | dice.keys(2, discharge=True, unmet_cost_per_kwh=dice.one_of(0.2, 5, 1000))


def _laxity_tracking(dice):
    return dice.keys(2, discharge=True)


def _priority(dice):
    thresholds = sorted([dice.share(), dice.share()])
    return dice.keys(
        margin=dice.one_of(0, 0.5, 3),
        target_reliability=dice.share(),
        order=dice.one_of("random", "arrival"),
        honesty_indicator="inverse",
        wear_indicator="linear",
        entropy_count=dice.randint(1, 30),
        full_power=True,
        prior_honesty=dice.share(),
        prior_weight_h=dice.one_of(0, 50),
        keep_probability=dice.share(),
        keep_rankings=True,
    ) | dice.one_of({}, dict(zip(("count_none_below", "count_all_above"), thresholds, strict=True)))


def _pricing(dice):
    swarm = {"control": "price_led", "particles": 4, "generations": 2}
    bounds = {"min_price": dice.between(-0.1, 0.2), "max_price": dice.between(0.2, 0.7)}
    return (
        dice.one_of({}, {}, swarm)
        | dice.one_of({}, bounds)
        | dice.keys(
            regime="aggregator",
            split="no_loss",
            tariff="posted",
            power="continuous",
            discharge=False,
            limit_peak_valley=False,
            wear_cost_per_kwh=dice.between(0, 0.1),
            notice_periods=dice.one_of(3, 200),
        )
    )


def _regulating_fleet(dice):
    return dice.keys(
        2, delay_cost_per_kwh=dice.one_of(0, 0, 2), groups=dice.randint(1, 3)
    ) | dice.keys(driver_share=dice.share())


def _track(dice):
    return dice.keys(
        2,
        margin=dice.one_of(0, 1.5),
        lead_h=dice.one_of(0, 0.4, 5),
        discharge=True,
        end_of_day=True,
        availability=dice.between(0.1, 1),
    )


def _convex(dice):
    return dice.keys(corrections=dice.randint(0, 1), consult=False)


def _relief(dice):
    return dice.keys(2, reserve_share=dice.share(), recovery_h=dice.one_of(0, 0.5, 30))


def _bilevel(dice):
    search = {"solver": dice.one_of("nsga2", "chaotic_nsga2"), "population": 5, "generations": 2}
    rounds = {"iterations": dice.randint(1, 3)} | dice.keys(tolerance=dice.one_of(0.002, 0.4))
    return rounds | dice.one_of({}, search)


def _stochastic(dice):
    size = {"scenarios": dice.randint(0, 2), "paths": dice.one_of(2, 12), "gap": 0.05, "rounds": 2}
    return size | dice.keys(
        4,
        mode=dice.one_of("units_only", "vehicles_only"),
        fixed_reserve=dice.between(0.01, 0.2),
        reserve=dice.between(0, 0.4),
        line_margin=dice.between(0, 0.4),
        wear_segments=dice.randint(1, 2),
        sustain_h=dice.one_of(0, 1),
        ramps=False,
        network=False,
        replan=False,
    )


def _causal(dice):
    return dice.keys(order="units_first")


RULES = ("uncontrolled", "fcfs", "edf", "llf")
POLICIES = {
    "aggregator": dict.fromkeys(RULES, _plain)
    | {"mpc": _mpc, "hedge": _hedge, "track": _laxity_tracking}
    | {"priority": _priority, "pricing": _pricing, "regulation": _regulating_fleet},
    "station": {"uncontrolled": _plain, "track": _track},
    "rolling": {"convex": _convex, "economic": _plain, "bilevel": _bilevel, "relief": _relief},
    "day_ahead": {"stochastic": _stochastic},
    "regulation": {"causal": _causal},
}


def draw_policy(dice, role, name=None):
    name = name or dice.choice(list(POLICIES[role]))
    return {"name": name} | POLICIES[role][name](dice)
