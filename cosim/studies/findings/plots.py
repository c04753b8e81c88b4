"""The plots of a study. matplotlib is imported only when one is drawn."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from cosim.report.parts import Plot
from cosim.studies.findings import verdicts
from cosim.studies.findings.answer import Answer
from cosim.studies.findings.terms import LOAD
from cosim.studies.findings.vocabulary import Words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 4


def leading_plots(words: Words, answer: Answer) -> Iterator[Plot]:
    """The few that a report draws, the most telling first."""
    risk, cost = answer.risk, words.cost
    if words.runs.variant.nunique() < 2:
        seen = [name for name in (risk, cost) if name and _scatters(words, name)]
        yield from [_spread(words, seen[:1], "Spread over runs")] if seen else ()
        return
    has_trade_off = risk and cost and risk != cost and {risk, cost} & set(words.varying)
    if (lead := risk or cost) and (words.summary["target"] or not has_trade_off):
        yield _sweep(words, [lead], answer, "By variant")
    if risk and cost and has_trade_off:
        yield from _trade_off(words, answer, risk, cost)


def further_plots(words: Words, answer: Answer) -> Iterator[Plot]:
    """Those that only `Study.figures` gives."""
    first = [answer.risk, words.cost, *words.about(LOAD)[:1], *words.risks, *words.about()]
    names = [name for name in dict.fromkeys(first) if name and _scatters(words, name)][:MOST_PANELS]
    if not names:
        return
    if words.runs.variant.nunique() > 1:
        yield _sweep(words, names, answer, "Sweep")
    yield _spread(words, names, "Distributions")
    caption = "Each estimate and its interval as runs are added."
    yield Plot("Convergence", caption, partial(_draw, "convergence", words, names), names)


def _scatters(words: Words, name: str) -> bool:
    return words.indices[name].by_run(words.runs).round(8).nunique() > 1


def _sweep(words: Words, names: list[str], answer: Answer, title: str) -> Plot:
    caption = f"Each estimate with its own {words.sureness} interval."
    return Plot(title, caption, partial(_draw, "sweep", words, names, answer.variant), names)


def _spread(words: Words, names: list[str], title: str) -> Plot:
    caption = "The share of runs that reach or pass each value."
    return Plot(title, caption, partial(_draw, "distributions", words, names), names)


def _trade_off(words: Words, answer: Answer, risk: str, cost: str) -> Iterator[Plot]:
    known = words.order(risk, words.order(cost))
    if len(known) < 2:
        return
    base = answer.variant if answer.variant in known else known[0]
    assert base is not None
    caption = (
        f"Best is {'high' if words.indices[risk].is_good else 'low'} and left. Vertical bars are "
        f"each variant's own {words.sureness} interval. Horizontal bars are those of the "
        f"difference in cost from {words.names[base]}: one that crosses 0 could be chance."
    )
    if hollow := verdicts.doing_less(words, known):
        caption += " A hollow mark delivers less, or puts energy off, which lowers its cost."
    draw = partial(_draw, "trade_off", words, risk, cost, base, hollow)
    yield Plot("Cost against reliability", caption, draw, [cost, risk])


def _draw(kind: str, *arguments: Any) -> "Figure":
    from cosim.studies.findings import drawing

    return getattr(drawing, kind)(*arguments)
