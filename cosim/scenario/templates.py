"""The scenarios that ship with the package."""

import os
import tomllib
from pathlib import Path

from cosim.base.errors import InputError, suggestion


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}


def describe_scenario(path: Path) -> str:
    return tomllib.loads(path.read_text(encoding="utf-8"))["description"]


def new_scenario(file: str | os.PathLike[str], like: str | None = None) -> Path:
    """Writes a commented scenario to start from: a small one, or a copy of the built-in `like`."""
    built_in = built_in_scenarios()
    if like is not None and like not in built_in:
        raise InputError(f"there is no built-in scenario {like!r}. {suggestion(like, built_in)}")
    template = built_in[like] if like else Path(__file__).with_name("template.toml")
    return write_new_file(Path(file), template.read_text(encoding="utf-8"))


def write_new_file(path: Path, text: str) -> Path:
    """Writes a file that must not exist yet."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Choose another name, or delete it.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None
    return path
