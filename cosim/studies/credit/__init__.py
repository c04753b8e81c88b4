"""A fleet's capacity credit.

`convolution` gives the exact energy not served under a fixed load. `days` finds the days at risk
and simulates some of them. `estimate` corrects the one by the other, and finds the credit.
"""
