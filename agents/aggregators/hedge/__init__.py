"""Charging that weighs prices against the chance that a driver has gone.

policy      the policy `hedge`
watch       follows each stay, with a guess from `departures`, which weighs `similar_stays`
newcomers   stays that may come unannounced, taken from earlier days
needs       puts those in the form that schedules use
plain_site  schedules a plain site by `greedy`, with the limit priced by `congestion`
whole_site  schedules any other, or discharging, with the linear program of `mpc`
site_period carries out its first period
turns       passes a plain site's power on within a period
scorecard   how the guesses came true
"""

from agents.aggregators.hedge.policy import Hedging as Hedging
