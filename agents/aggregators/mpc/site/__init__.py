"""Scheduling at a site that is not plain, as a linear program.

control     one period of `mpc`: what to allow for (`margins`, `unbooked`), and its `fallback`
offer       what it offers to the dispatcher
program     batteries on `slots` of time, within the connection and the `limit_cuts`
bill        the objective `cost`; `squares` is that of `track` and `flatten`
solving     solves it, from the last period's basis (`warm_start`)
set_points  carries out its first period, and `reuse` later ones while nothing changes
"""
