"""Counts in sentences."""


def counted(count: float, one: str, several: str = "") -> str:
    """`1 stay` or `1,200 stays`. Give `several` where an s does not make the plural."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"
