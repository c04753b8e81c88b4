"""The few sentences with which a study's report, its notebook form and the terminal open."""

from dataclasses import dataclass
from typing import Literal

from cosim.base.wording import counted
from cosim.studies.findings import verdicts
from cosim.studies.findings.assumptions import undone
from cosim.studies.findings.target import neighbour, target_sentences
from cosim.studies.findings.terms import LOAD
from cosim.studies.findings.vocabulary import Words, capital, listed, percent

MOST_RISKS = 3
PEAKS = ("site_peak_kw", "ev_peak_kw")


@dataclass(frozen=True)
class Answer:
    paragraphs: list[str]
    variant: int | None = None
    """The one that it is about."""
    risk: str | None = None
    """The index of reliability that it rests on."""
    tone: Literal["good", "bad", "plain"] = "plain"


def answer(words: Words, first_limit: str = "") -> Answer:
    if words.runs.empty:
        return Answer(["Every run failed, so there is no answer."], tone="bad")
    having = [int(each) for each in words.runs.variant.unique()]
    if words.summary["target"]:
        found = _of_target(words, first_limit)
    elif having[1:]:
        found = _of_several(words)
    else:
        found = _of_one(words, having[0], first_limit)
    return Answer(list(filter(None, found.paragraphs)), found.variant, found.risk, found.tone)


def _seen(words: Words, variant: int | None = None) -> list[str]:
    """The risks that some run showed."""
    known = [name for name in words.risks if variant in (None, *words.estimates[name])]
    return [name for name in known if not words.is_clean(name, variant)]


def _by_topic(words: Words, names: list[str]) -> list[list[str]]:
    topics = dict.fromkeys(words.term(name).topic for name in names)
    return [[name for name in names if words.term(name).topic == topic] for topic in topics]


def _first_risk(words: Words) -> str | None:
    return next(iter(_seen(words) or words.risks), None)


def _of_one(words: Words, variant: int, first_limit: str) -> Answer:
    topics = _by_topic(words, _seen(words, variant))
    unseen = [
        names[0] for names in _by_topic(words, words.risks) if all(map(words.is_clean, names))
    ]
    if topics:
        (first, *details), *others = topics
        average = "on average, " * (words.term(first).unit != "%")
        said = [_sentence(average + words.state(first, variant))]
        more = [name for name in details if words.term(name).unit != "%"][:2] or details[:2]
        more += [names[0] for names in others[:MOST_RISKS]]
        said.append(" ".join(_sentence(words.state(name, variant)) for name in more))
        said += [first_limit * (words.term(first).topic == "Grid"), never_seen(words, unseen)]
    elif unseen:
        said = [
            f"No risk showed in {counted(len(words.runs), 'run')}.",
            never_seen(words, unseen),
            first_limit,
        ]
        bounded = [name for name in unseen if words.indices[name].unseen is not None]
        said += [_sentence(f"on average, {words.state(name, variant)}") for name in bounded]
    else:
        said = ["The scenario has no drivers, plan, grid or units whose reliability could be told."]
    figures = [*filter(None, [words.cost]), *[x for x in words.about(LOAD) if x in PEAKS][:1]]
    stated = [words.state(name, variant) for name in figures if not words.is_clean(name)]
    said.append(_sentence(", and ".join(stated)))
    if words.count > 1:
        said.append(f"That is with {words.names[variant]}: every run of the others failed.")
    return Answer(said, variant, _first_risk(words), "bad" if topics else "plain")


def _of_several(words: Words) -> Answer:
    ranking = verdicts.first_decided(words, verdicts.rankable(words))
    # Beside a best variant, the cost has a sentence of its own.
    unsure = [name for name in verdicts.chance(words) if not (ranking and name == words.cost)]
    chance = [words.term(name).noun for name in unsure]
    by_chance = f"Any difference in {listed(chance, 4, 'more indices', 'or')} could be chance."
    if ranking is None:
        shown = [*filter(None, [_first_risk(words), words.cost])]
        ranges = " ".join(_sentence(verdicts.spread(words, name)) for name in shown)
        if not words.runs.run.duplicated().any():
            return Answer(["No run was finished by two variants, so none can be compared.", ranges])
        if not words.varying:
            same = "The variants do not differ: each index was the same in every run."
            return Answer([same, ranges, _unseen_risks(words)], risk=_first_risk(words))
        advice = f"{by_chance} More runs may tell the variants apart." if chance else ""
        headline = "No variant is shown to be better than another."
        return Answer([headline, ranges, advice, _unseen_risks(words)], risk=_first_risk(words))

    name, best = ranking.name, ranking.best
    said = verdicts.verdict(words, ranking)
    cost = "" if name == words.cost else verdicts.cost_of(words, best)
    said.append(f"{cost} {verdicts.prices(words, best, name)}".strip())
    if name not in words.risks and (seen := _seen(words)):
        said.append(f"None is shown to be more reliable: {verdicts.spread(words, seen[0])}.")
    said += [_unseen_risks(words), by_chance * bool(chance)]
    return Answer(said, best, name if name in words.risks else _first_risk(words))


def _of_target(words: Words, first_limit: str) -> Answer:
    target = words.summary["target"]
    said, found = target_sentences(words), target["variant"]
    risk = next((name for name in target["asked"] if words.estimates.get(name)), None)
    if found is None:
        return Answer([*said, first_limit], risk=risk, tone="bad")
    topics = {words.term(name).topic for name in target["asked"]}
    other = neighbour(target)
    # With the largest value, less is asked of the one found by design.
    if other is not None and "descending" not in target:
        cost = verdicts.cost_of(words, found, other)
        skip = [name for topic in topics for name in verdicts.MEASURED_BY.get(topic, ())]
        if (less := undone(words, found, other, skip)) and str(less) not in cost:
            cost += f" Against {words.names[other]}, it {less}."
        said.append(cost.strip())
    left = [name for name in _seen(words, found) if words.term(name).topic not in topics]
    stated = [words.state(names[0], found) for names in _by_topic(words, left)[:MOST_RISKS]]
    said += [first_limit, f"Beside the target, {listed(stated)}." * bool(stated)]
    return Answer(said, found, risk, "good")


def _unseen_risks(words: Words) -> str:
    if _seen(words):
        return ""
    return never_seen(words, [names[0] for names in _by_topic(words, words.risks)])


def never_seen(words: Words, names: list[str], most: int = 4) -> str:
    """With the bound that so many clean runs give."""
    if not names:
        return ""
    nouns = [
        f"a lapse in {words.term(name).noun}"
        if words.indices[name].is_good
        else words.term(name).noun
        for name in names
    ]
    share = percent(max(words.unseen_share(name) for name in names))
    return (
        f"No run had {listed(nouns, most, 'other risks', 'or')}. "
        f"{'Each' if names[1:] else 'That'} could still occur in up to {share} of runs."
    )


def _sentence(text: str) -> str:
    return text and capital(text) + "."
