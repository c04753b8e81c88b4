"""Lets a built-in policy's site hand on freed power, without overruling a user's subclass."""

from cosim.policy.roles import Sharing, SitePolicy


def share_by(way: Sharing | None, policy: SitePolicy, built_in: type[SitePolicy]) -> None:
    """A subclass with its own `decide` or `react` means its set points, and chooses for itself."""
    kind = type(policy)
    if kind.decide is built_in.decide and kind.react is built_in.react:  # type: ignore[attr-defined]
        policy.shares_by = way
