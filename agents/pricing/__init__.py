"""Cooperative pricing, after Cheng et al. (2020). See docs/models/pricing.md.

A period, in the order of the files:

    aggregator      the policy `pricing`, which plans the day's stays and announces a price
    trade           the problem of buying and selling, and what a schedule is worth
    site            the room that limits leave the fleet, and the meter's charges
    best_responses  each vehicle's own best schedule at given prices
    direct_control  the fleet's best schedule, mixed from those by `master_program`
    price_led       the schedule that drivers choose for themselves
    books           what each side has earned, and would have alone
    tariffs         the tariff that brings a fair split, or that drivers answer best
    set_points      carries out the first period, as far as honest drivers can afford it

After the run:

    payoffs         each stay's net payoff beside the driver's alone, and the split without loss
    findings        what the result says of it all
"""
