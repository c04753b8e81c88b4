"""Bi-level dispatch of swap stations, after Cao et al. (2015). See docs/models/swap.md.

The upper level plans, the stations respond, and the two repeat until they agree:

    dispatcher         the policy `bilevel`, which leads that exchange
    upper_level        its problem, whichever solver gets it
    genetic            NSGA-II as a solver, with `zaslavskii` for its chaotic numbers
    response_cuts      what each response adds to the upper level's bounds
    station            the policy `track`, which offers, responds and decides
    station_schedule   its lower level, by sweeps of `nearest_path` over the batteries
    newcomers          the power of batteries that come within a period
    station_reference  the lower level as a mixed-integer program, to measure against
"""
