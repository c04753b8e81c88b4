"""Priority dispatch under imperfect honesty, after Zhang et al. (2015).

See docs/models/priority.md. A period, in the order of the files:

    capability         what each vehicle can give within its declaration, and the offer
    dispatcher         the policy `economic`, which plans units and agents from the offers
    economic_dispatch  its quadratic programme
    aggregator         the policy `priority`, which meets the plan by the steps below
    trust              how honest each driver has been
    ranking            the entropy-weight scores
    enrolment          who serves, who stands by, and the reliability of that
    standby            who is called when a driver leaves
    record             what the policy reports
"""
