"""What a report is made of. Nothing here needs matplotlib until a figure is asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from cosim.base.errors import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    sources: Sequence[str] = ()
    """The metrics, columns or files that its numbers come from."""
    caveats: Sequence[str] = ()
    """The assumptions that weaken it."""


@dataclass(frozen=True, kw_only=True)
class Opening:
    """The words of a report, as the page, a notebook and the terminal show them."""

    title: str
    subtitle: str
    answer: Sequence[str]
    """A few short paragraphs. The first is the headline."""
    tone: Literal["good", "bad", "plain"] = "plain"
    provisos: Sequence[str] = ()
    """What the answer rests on, in a few words each."""
    warnings: Sequence[str] = ()
    """Reasons to distrust the answer. They stand above it."""
    findings: Sequence[Finding] = ()
    notes: Sequence[str] = ()
    """Caveats that belong to no one finding."""
    description: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[Any]]
    """The first is the header."""
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    draw: Callable[[], "Figure"]
    sources: Sequence[str] = ()
    folded: bool = False

    def figure(self) -> "Figure":
        from cosim.report.canvas import house_style

        with house_style():
            return self.draw()


class Figures(Mapping[str, "Figure"]):
    """Plots by title. Each is drawn when it is first asked for."""

    def __init__(self, sections: Iterable[Plot | Table]) -> None:
        self._plots: dict[str, Plot] = {}
        self._drawn: dict[str, Figure] = {}
        for plot in (each for each in sections if isinstance(each, Plot)):
            name, copies = plot.title, 1
            while name in self._plots:
                name = f"{plot.title} ({(copies := copies + 1)})"
            self._plots[name] = plot

    def __getitem__(self, name: str) -> "Figure":
        if name not in self._plots:
            raise KeyError(f"no figure {name!r}. {suggestion(str(name), tuple(self._plots))}")
        if name not in self._drawn:
            self._drawn[name] = self._plots[name].figure()
        return self._drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._plots

    def __iter__(self) -> Iterator[str]:
        return iter(self._plots)

    def __len__(self) -> int:
        return len(self._plots)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(map(repr, self._plots))}>"
