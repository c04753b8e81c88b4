"""Priority dispatch under imperfect honesty, after Zhang et al. (2015).

See docs/models/priority.md. A period, in the order of the files:

    aggregator         the policy `priority`, whose `offer` and `decide` call the rest
    trust              how honest each driver has been
    capability         what each vehicle can give within its declaration, and the offer
    dispatcher         the policy `economic`, which plans units and agents from the offers
    economic_dispatch  its quadratic programme
    hazard             the rate at which drivers leave, fitted to their stays
    staying            from that, each one's chance of staying through the period
    ranking            the entropy-weight scores of those who could meet the plan
    enrolment          who serves, who stands by, and the reliability of that
    coverage           the chance that those who stay have enough power
    newcomers          the charging that comes within a period and cannot wait
    standby            who is moved when a driver leaves or comes
    record             what the policy reports

Charging that cannot wait, and the rule for a period without a plan, come from `agents.aggregators`.
"""
