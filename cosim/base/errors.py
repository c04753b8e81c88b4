"""Errors that a user can mend. The command line prints them and exits with status 2."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A scenario, file or option is wrong. The message names the place and the remedy."""


class PolicyError(RuntimeError):
    """A policy raised, or returned something unusable. The message names agent and time."""


def listed(origin: str, problems: list[str]) -> InputError:
    """One error for all that is wrong with a scenario."""
    count = "1 error" if len(problems) == 1 else f"{len(problems)} errors"
    return InputError("\n".join([f"{origin} has {count}:", *(f"  {each}" for each in problems)]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that points from a misspelt word to the right one, or lists the choices."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    close = close or [choice for choice in choices if choice.startswith(f"{word.lower()}_")]
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
