"""Rolling-horizon scheduling of a fleet.

policy        the policy `mpc`, which keeps its answers to trial plans in `last_schedule`
problem       what it solves; `foresight` makes that exact, with `taper`, if it knows the future
schedule      picks `water_filling`, `interior_point` (by `mehrotra`, `balances` and `sums`)
              or `cvxpy_twin`
waiting_risk  whether drivers can afford the schedule, by `laxity_rollout`
timetable     carries out its first period
site          all of this for a site that is not plain
"""

from agents.aggregators.mpc.policy import ModelPredictive as ModelPredictive
