"""Sentences that compare variants. None calls one best without what it left undone."""

import math

from cosim.studies.findings.assumptions import Catch, excess, false_saving, undone
from cosim.studies.findings.comparison import NOISE, Ranking
from cosim.studies.findings.terms import COST, EQUIPMENT, LEFT_OVER, LOAD
from cosim.studies.findings.vocabulary import Words, listed
from cosim.studies.statistics import Estimate

MOST_PRICES = 2
MEASURED_BY = {"Drivers": ["energy_unmet_kwh"], "Swaps": ["swaps_served"]}
"""Under these topics, doing less in this way is what is compared, and no hidden catch."""
UNRANKED = ("battery_gained_kwh", "battery_cycles")
"""Neither more nor less of these is better."""


def ranked(words: Words, name: str) -> Ranking:
    """A tie goes to the best on the other risks, and then to the first not shown to be dearer."""
    order = list(range(words.count))
    for risk in reversed(words.risks):
        order = words.order(risk, order) + [x for x in order if x not in words.estimates[risk]]
    ranking = words.ranking(name, order)
    if (cost := words.cost) is None:
        return ranking
    tied = [ranking.best, *_tied(words, ranking)]
    for risk in (each for each in words.risks if ranking.best in words.estimates[each]):
        values = words.estimates[risk]
        tied = [x for x in tied if x in values and _is_same(values[x], values[ranking.best])]
    cheapest = words.order(cost, tied)[0]
    best = next(each for each in tied if not words.beats(cost, cheapest, each))
    return words.ranking(name, order, best)


def first_decided(words: Words, names: list[str]) -> Ranking | None:
    """The first of these indices whose best variant beats some other."""
    rankings = (ranked(words, name) for name in names if name in words.varying)
    return next((each for each in rankings if each.beaten and each.name not in UNRANKED), None)


def _claim(words: Words, ranking: Ranking, bare: bool, but: str) -> str:
    name, best = ranking.name, ranking.best
    tied = _tied(words, ranking)
    rest = [each for each in ranking.level if each not in tied]
    amount = words.rate(name, words.amount(name, best, bare and not words.is_unseen(name, best)))
    text = f"{words.named([best, *tied])} did best on {words.term(name).noun}: {amount}"
    if but:
        text += f", but {words.names[best] if tied else 'it'} {but}"
    return f"{text}. {words.named(rest, 2)} may be as good." if rest else f"{text}."


def _tied(words: Words, ranking: Ranking) -> list[int]:
    values = words.estimates[ranking.name]
    return [each for each in ranking.level if _is_same(values[each], values[ranking.best])]


def _is_same(one: Estimate, other: Estimate) -> bool:
    return math.isclose(one.value, other.value, rel_tol=NOISE, abs_tol=NOISE**1.5)


def _margins(words: Words, ranking: Ranking) -> str:
    """Its lead over the nearest that it beats, and over the furthest."""
    name, best, beaten = ranking.name, ranking.best, ranking.beaten
    leads = [
        f"{words.names[each]} by {words.gap(name, best, each)}"
        for each in dict.fromkeys([beaten[0], beaten[-1]])
    ]
    who = words.names[best] if ranking.level else "It"
    between = f" It also beats the {len(beaten) - 2:,} between those." if beaten[3:] else ""
    if len(beaten) == 3:
        leads.insert(1, f"{words.names[beaten[1]]} by {words.gap(name, best, beaten[1])}")
    return f"{who} beats {listed(leads)}, with {words.sureness} confidence.{between}"


def _catch(words: Words, ranking: Ranking) -> tuple[int, Catch] | None:
    """A variant that it beats, perhaps by doing less."""
    best, topic = ranking.best, words.term(ranking.name).topic
    for rival in ranking.beaten if topic not in (EQUIPMENT, LEFT_OVER) else ():
        if ranking.name == words.cost:
            found = false_saving(words, best, rival)
        else:
            found = undone(words, best, rival, MEASURED_BY.get(topic, ()))
        if found:
            return rival, found
    return None


def verdict(words: Words, ranking: Ranking, bare: bool = True) -> list[str]:
    """The claim, and its evidence."""
    if (caught := _catch(words, ranking)) is None:
        return [_claim(words, ranking, bare, ""), _margins(words, ranking)]
    rival, catch = caught
    but = f"But against {words.names[rival]}, it {catch}."
    return [_claim(words, ranking, bare, catch.kind * bare), f"{_margins(words, ranking)} {but}"]


def cost_of(words: Words, variant: int, rival: int | None = None) -> str:
    """What a variant costs beside a rival: by default the cheapest, or if it is that, the next."""
    name = words.cost
    if name is None or variant not in words.estimates[name]:
        return ""
    noun, gaps = words.term(name).noun, words.gaps(name, variant)
    if name not in words.varying:
        return f"The {noun} is the same in every variant."
    order = [each for each in words.order(name) if each in gaps]
    if not order or rival not in (None, *order):
        return ""
    other = order[0] if rival is None else rival
    is_dearer = gaps[other].value < 0
    is_sure = words.beats(name, *((other, variant) if is_dearer else (variant, other)))
    role = "" if rival is not None else ", the cheapest" if is_dearer else ", the next cheapest"
    subject = f"With {words.names[variant]}, the {noun}"
    if abs(gaps[other].value) <= NOISE * abs(words.estimates[name][variant].value):
        return f"{subject} is the same as with {words.names[other]}{role}."
    text = (
        f"{subject} is {words.gap(name, variant, other)} "
        f"{words.span} {'more' if is_dearer else 'less'} than with {words.names[other]}{role}"
        f"{'' if is_sure else '; that difference could be chance'}."
    )
    cheap, dear = (other, variant) if is_dearer else (variant, other)
    for each in [dear] if is_dearer or rival is not None else order:
        if excess(words, words.indices[name].column, each, cheap) > 0 and (
            found := false_saving(words, cheap, each)
        ):
            against = "" if each == dear else f"against {words.names[each]}, "
            return f"{text} But {against}{words.names[cheap]} {found}."
    return text


def doing_less(words: Words, variants: list[int]) -> set[int]:
    """Those whose cost leaves out energy that the one which charges most has paid for."""
    fullest = max(variants, key=lambda each: excess(words, "charged_kwh", each, variants[0]))
    return {each for each in variants if undone(words, each, fullest)}


def prices(words: Words, variant: int, lead: str) -> str:
    """Where another variant beats it by more than chance, cost aside: an index for each topic."""
    losses: dict[str, str] = {}
    for name in [*words.risks, *words.about(LOAD)]:
        if name == lead or name in UNRANKED or variant not in words.estimates[name]:
            continue
        if better := words.better_than(name, variant):
            term, gap = words.term(name), words.gap(name, variant, better[0])
            losses.setdefault(term.topic, f"{words.names[better[0]]} on {term.noun}, by {gap}")
    if not losses:
        return ""
    said, others = list(losses.values())[:MOST_PRICES], list(losses)[MOST_PRICES:]
    more = f" It loses under {listed(others, 5)} too." if others else ""
    return f"It loses to {', and to '.join(said)}.{more}"


def chance(words: Words) -> list[str]:
    """The indices that differ between variants, but by no more than chance could give."""
    return [name for name in words.about() if name in words.varying and not words.differs(name)]


def spread(words: Words, name: str) -> str:
    """The range of the variants' estimates, or their one value with its interval."""
    values = words.estimates[name]
    ends = [pick(values, key=lambda each: values[each].value) for pick in (min, max)]
    low, high = (words.amount(name, each, bare=True) for each in ends)
    if name not in words.varying:
        return words.state(name, ends[0])
    if low == high:
        return words.statement(name, f"about {low}") + " with each"
    low, high = f"{low} (with {words.names[ends[0]]})", f"{high} (with {words.names[ends[1]]})"
    return words.statement(name, f"{low} to {high}")


def rankable(words: Words) -> list[str]:
    """In the order in which they may lead an answer."""
    costs = [name for name in words.about(COST) if name == words.cost]
    return [*words.risks, *costs, *words.about(LOAD)]
