"""Lets a built-in policy's site hand on freed power, without overruling a user's subclass."""

import functools

from cosim.policy.roles import Sharing, SitePolicy


def share_by(way: Sharing | None, policy: SitePolicy, built_in: type[SitePolicy]) -> None:
    """A subclass that sets `shares_by`, or has its own `decide` or `react`, chooses for itself."""
    if _leaves_the_choice(type(policy), built_in):  # type: ignore[arg-type]
        policy.shares_by = way


@functools.lru_cache(maxsize=64)
def _leaves_the_choice(kind: type, built_in: type) -> bool:
    own = (vars(each) for each in kind.__mro__ if each not in built_in.__mro__)
    return not any({"decide", "react", "shares_by"} & names.keys() for names in own)
