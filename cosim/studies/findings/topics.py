"""A study's findings by topic, each with its columns and the caveats that belong to it."""

from collections.abc import Iterator

import numpy as np

from cosim.base.wording import counted
from cosim.report.parts import Finding
from cosim.studies.findings import verdicts
from cosim.studies.findings.answer import Answer, never_seen
from cosim.studies.findings.assumptions import UNDONE
from cosim.studies.findings.terms import COST, EQUIPMENT
from cosim.studies.findings.vocabulary import Words, capital, listed

MOST_STATED = 3
SUBJECTS = {
    "Supply": "failing units",
    "Grid": "a grid",
    "Plan": "plans",
    "Regulation": "regulation",
    "Drivers": "drivers",
    "Swaps": "swaps",
    "Site": "a site's equipment",
    EQUIPMENT: "failing chargers",
}


def findings(words: Words, answer: Answer) -> Iterator[Finding]:
    if target := words.summary["target"]:
        files = ["confirmation.csv"] * bool(target["tries"])
        yield Finding("Target", _search(words), [*target["asked"], *files])
    shown = [name for name in words.about() if not words.is_clean(name)]
    for topic in dict.fromkeys(words.term(name).topic for name in shown):
        names = [name for name in shown if words.term(name).topic == topic]
        if topic != "Target":
            yield _of_topic(words, topic, names, answer)
    if chance := verdicts.chance(words):
        nouns = listed([words.term(name).noun for name in chance], len(chance), word="or")
        yield Finding("Chance", f"No two variants are shown to differ in {nouns}.", chance)
    if text := _folded(words):
        yield Finding("Zero", text, [name for name in words.about() if words.is_clean(name)])


def _search(words: Words) -> str:
    target = words.summary["target"]
    said = [
        f"{words.names[each['variant']] if words.count > 1 else 'It'} was run again on fresh days, "
        f"which {'confirmed' if each['confirmed'] else 'did not confirm'} it."
        for each in target["tries"]
    ]
    if (missed := target.get("missed")) and words.count > 1:
        said.append(f"Shown to miss the target: {words.named(missed, 6)}.")
    return " ".join(said) or "Nothing came near enough to be run again on fresh days."


def _of_topic(words: Words, topic: str, names: list[str], answer: Answer) -> Finding:
    if words.runs.variant.nunique() == 1:
        stated = [words.state(name, next(iter(words.estimates[name]))) for name in names]
        return Finding(topic, " ".join(f"{capital(each)}." for each in stated), names)
    if words.summary["target"] and answer.variant is not None:
        names = [name for name in names if answer.variant in words.estimates[name]][:MOST_STATED]
        stated = [words.state(name, answer.variant) for name in names]
        text = f"With {words.names[answer.variant]}, {listed(stated, MOST_STATED)}."
        return Finding(topic, text if names else "See the table of estimates.", names)
    leading = [words.cost] if words.cost in names else names
    if (lead := verdicts.first_decided(words, leading)) is None:
        said, used = [capital(verdicts.spread(words, leading[0])) + "."], leading[:1]
        is_same = leading[0] not in words.varying
        having = list(words.estimates[leading[0]])
        if len(having) < words.runs.variant.nunique():
            said.append(f"It applies only to {words.named(having)}.")
        else:
            said.append(
                "It is the same in every variant." if is_same else "None is shown to be best."
            )
    else:
        said, used = verdicts.verdict(words, lead, bare=False), [lead.name]
    others: dict[int, list[str]] = {}
    for name in (each for each in names if each not in used):
        if ranking := verdicts.first_decided(words, [name]):
            is_alone = "" if not ranking.level else f" (level with {words.named(ranking.level, 2)})"
            others.setdefault(ranking.best, []).append(words.term(name).noun + is_alone)
            used.append(name)
    said += [
        f"{words.names[best]} leads on {listed(nouns, len(nouns))}."
        for best, nouns in others.items()
    ]
    if topic == COST and words.cost in words.varying:
        used += [
            name for name in ("charged_kwh", *UNDONE) if (np.abs(words.by_run(name)) > 0).any()
        ]
    return Finding(topic, " ".join(said), used)


def _folded(words: Words) -> str:
    """The indices that are 0 throughout, and those that do not apply."""
    clean = [name for name in words.about() if words.is_clean(name)]
    risks = [name for name in clean if words.is_unseen(name)]
    said = [never_seen(words, risks, len(risks))]
    if others := [words.term(name).noun for name in clean if name not in risks]:
        said.append(f"At 0 throughout: {listed(others, len(others))}.")
    applying = {words.term(name).topic for name in words.about()}
    if applying and (absent := [each for topic, each in SUBJECTS.items() if topic not in applying]):
        said.append(f"The indices of {listed(absent, len(absent))} do not apply.")
    return " ".join(filter(None, said))


def checks(words: Words) -> Iterator[Finding]:
    summary = words.summary
    if precision := summary["precision"]:
        outcome = "Reached" if precision["reached"] else "Not reached"
        yield Finding(
            "Precision", f"{outcome} after {summary['runs']:,} runs.", [*precision["asked"]]
        )
    if words.tests > 1:
        yield Finding(
            "Method",
            f"Variants are compared on the same random days. The interval of a difference allows "
            f"for all {counted(words.tests, 'comparison')} of a pair on an index, so that all hold "
            f"together with {words.sureness} confidence. Those of differences.csv hold only one "
            "by one.",
        )
    yield Finding(
        "Checks",
        f"{counted(summary['runs_failed'], 'run')} failed, "
        f"{counted(summary['audit']['violations'], 'audit violation')}, "
        f"{counted(summary['solver']['fallbacks'], 'solver fallback')}. "
        f"{counted(summary['runs_reused'], 'run was', 'runs were')} reused.",
        ["status", "audit_violations", "solver_fallbacks"],
    )
