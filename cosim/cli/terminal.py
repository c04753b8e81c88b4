"""Progress bars and tables."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from cosim.report.parts import Opening

MOST_NOTES = 20


def say(text: str) -> None:
    """Prints text as it is, on one line."""
    Console(markup=False, emoji=False, highlight=False).print(text, soft_wrap=True)


def show_table(rows: Iterable[Sequence[str]], title: str = "") -> None:
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    if title:
        console.print(title, style="bold")
    console.print(table)


def show_opening(opening: Opening) -> None:
    """A report's words: the answer first, then the findings and their caveats."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{opening.title}: {opening.subtitle}")
    for warning in opening.warnings:
        console.print(f"WARNING: {warning}", style="bold", soft_wrap=True)
    for number, paragraph in enumerate(opening.answer):
        console.print(paragraph, style="" if number else "bold", soft_wrap=True)
    if opening.provisos:
        say(f"Bear in mind: {'; '.join(opening.provisos)}.")
    say("")
    show_table((finding.topic, finding.text) for finding in opening.findings)
    notes = [*(note for finding in opening.findings for note in finding.caveats), *opening.notes]
    for note in list(dict.fromkeys(notes))[:MOST_NOTES]:
        say(f"Note: {note}")
    if (more := len(set(notes)) - MOST_NOTES) > 0:
        say(f"The report has {more:,} more.")


@contextlib.contextmanager
def progress_bar(activity: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with the steps done and the steps in all."""
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda done, total: bar.update(
            task, description=activity, completed=done, total=total
        )
