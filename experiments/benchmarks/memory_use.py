"""The process's peak memory. It imports nothing heavy, so start-up can be timed beside it."""

import resource
import sys


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
