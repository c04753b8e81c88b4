"""The outcome of a study's search, in words."""

from typing import Any


def target_sentence(summary: dict[str, Any], names: list[str]) -> str:
    target, runs = summary["target"], summary["runs"]
    asked = " and ".join(
        f"{name} of at {'least' if name in target['at_least'] else 'most'} {goal:g}"
        for name, goal in target["asked"].items()
    )
    descending, missed = target.get("descending"), target.get("missed", [])
    if (found := target["variant"]) is None:
        advice = "Try further values, or more runs."
        if descending and descending[-1] in missed:
            advice = f"Even the smallest, {names[descending[-1]]}, misses it."
        elif runs < target.get("least_runs", 0):
            advice = f"That takes at least {target['least_runs']:,} runs, even if none fails."
        elif descending:
            advice = "Try smaller values, or more runs."
        return f"No variant is shown to reach {asked}. {advice}"

    seen = ", ".join(f"{each['value']:.5g}" for each in target["tries"][-1]["estimates"].values())
    text = (
        f"The {'largest' if descending else 'first'} to reach {asked} with "
        f"{summary['confidence'] * 100:g}% confidence is {names[found]}. "
        f"It gave {seen} on {runs:,} fresh runs."
    )
    if not descending:
        return text
    place = descending.index(found)
    if not place:
        text += " That is the largest value tried, so the limit may lie higher."
    elif (above := descending[place - 1]) in missed:
        text += f" The next, {names[above]}, misses it."
    else:
        text += f" The next, {names[above]}, is not shown to miss it: more runs may tell."
    if below := [names[each] for each in descending[place + 1 :] if each in missed]:
        text += f" Not every smaller value reaches it: {below[0]} does not."
    return text
