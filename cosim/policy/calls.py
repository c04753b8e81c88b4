"""Calls a policy, and turns its slips into errors that name the agent, the time and the line."""

import inspect
import sysconfig
import traceback
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.errors import PolicyError, suggestion
from cosim.base.timeline import Timeline
from cosim.policy.findings import Findings
from cosim.policy.roles import Policy

_NOT_USERS = (
    str(Path(__file__).parents[1]),
    "<frozen",
    "<string>",  # the methods that dataclasses writes
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)
# What `np.nan_to_num` makes of infinity is above this, and would overflow the run's sums.
_ALL_BUT_INFINITE = 1e300
_FLOAT = np.dtype(float)


def describe_exception(error: BaseException) -> str:
    """The error, with the innermost line that is neither ours nor a library's."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, AttributeError) and type(error.obj).__module__.startswith("cosim.policy"):
        known = [name for name in dir(error.obj) if not name.startswith("_")]
        text += "" if error.name in known else f". {suggestion(str(error.name), known)}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_USERS)]
    if not own:
        return text
    return f"{text}\n  at {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}"


def as_numbers(value: Any, *shape: int, flags: bool = False) -> tuple[np.ndarray, str]:
    """A new array, and what it is instead if it is not finite numbers, or `flags`, of a shape."""
    is_usual = type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape
    # `argmax` finds a NaN too.
    if is_usual and (not value.size or abs(value.item(abs(value).argmax())) < _ALL_BUT_INFINITE):
        return value.copy(), ""
    if value is None:
        return np.zeros(0), "None"
    if isinstance(value, pd.Series) and not value.index.is_monotonic_increasing:
        return np.zeros(0), "a Series that is out of order, and would be read by position"
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return np.zeros(0), f"a {type(value).__name__}"
    if array.shape != shape:
        return array, f"shape {array.shape}" if array.shape else "a single number"
    if array.size and not flags and np.asarray(value).dtype == bool:
        return array, "True and False"
    if not (is_usable := np.abs(array) < _ALL_BUT_INFINITE).all():
        position = tuple(np.argwhere(~is_usable)[0])
        place = f" at position {', '.join(map(str, position))}" if position else ""
        return array, f"{array[position]}{place}"
    return array, ""


class PolicyCaller:
    """The only way in which the world talks to a policy."""

    def __init__(
        self, agent: str, policy: Policy, random: np.random.Generator, timeline: Timeline
    ) -> None:
        self.agent, self.policy, self._timeline = agent, policy, timeline
        policy.random, policy.fallbacks = random, Counter()

    def call(self, method: str, time_h: float, *arguments: Any) -> Any:
        try:
            return getattr(self.policy, method)(*arguments)
        except PolicyError:  # from another agent that this one asked
            raise
        except (Exception, SystemExit) as error:
            raise PolicyError(
                f"{self._place(method, time_h)} raised {describe_exception(error)}"
            ) from error

    def findings(self, taken: Collection[str]) -> Findings:
        """`taken` are the names of the metrics that its agent has anyway."""
        answer = self.call("findings", self._timeline.end_h)
        if not isinstance(answer, Findings):
            raise self.misuse(
                "findings", self._timeline.end_h, f"{answer!r:.40}. Return a cosim.Findings"
            )
        if clashes := [name for name in answer.metrics if name in taken]:
            problem = f"the metric {clashes[0]!r}, which every such agent has. Rename it"
            raise self.misuse("findings", self._timeline.end_h, problem)
        return answer

    def numbers(self, value: Any, count: int, what: str, method: str, time_h: float) -> np.ndarray:
        """`value` as a new array of `count` finite numbers."""
        array, fault = as_numbers(value, count)
        if fault:
            raise self.misuse(
                method,
                time_h,
                f"{fault}. Return an array of finite numbers, {what}: {count} this time",
            )
        return array

    def misuse(self, method: str, time_h: float, returned: str) -> PolicyError:
        code = getattr(inspect.unwrap(getattr(self.policy, method)), "__code__", None)
        line = f"\n  at {code.co_filename}, line {code.co_firstlineno}" if code else ""
        stop = "" if returned.endswith((".", "?")) else "."
        return PolicyError(f"{self._place(method, time_h)} returned {returned}{stop}{line}")

    def _place(self, method: str, time_h: float) -> str:
        when = self._timeline.start + np.timedelta64(round(time_h * 3600), "s")
        return f"{self.agent} at {when:%Y-%m-%d %H:%M}: {type(self.policy).__name__}.{method}"
