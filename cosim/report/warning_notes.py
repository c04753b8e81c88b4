"""A note that begins with WARNING goes above the findings, and not among the notes below them."""

_MARK = "WARNING: "


def warnings_in(notes: list[str]) -> list[tuple[str, str]]:
    return [("WARNING", note.removeprefix(_MARK)) for note in notes if note.startswith(_MARK)]


def without_warnings(notes: list[str]) -> list[str]:
    return [note for note in notes if not note.startswith(_MARK)]
