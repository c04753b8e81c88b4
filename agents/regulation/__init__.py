"""Joint regulation by units and vehicles, after Xu et al. (2022). See docs/models/regulation.md.

From the day ahead to the 5-minute step:

    fleet             the policy `regulation`, which offers `vehicle_groups` and follows the signal
    day_ahead         the policy `stochastic`, which plans each day and returns each hour's schedule
    hourly_system     its load and line limits, from the observation
    signal_paths      its scenarios of the signal
    commitment        the solver's first stage: units and capacity
    recourse          the second stage in each scenario, and `relaxed_recourse`, a cheap bound on it
    decomposition     the two solved together, once for like inputs through `solution_cache`
    plans             the solution as a schedule and a table
    deployment        the policy `causal`, which shares out each signal
"""
