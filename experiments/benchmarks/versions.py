"""Today's code and release cfffb39, each run from outside any checkout."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cosim

VARIABLE, RELEASE = "COSIM_RELEASE_PYTHON", "0.1.0"


@dataclass(frozen=True)
class Version:
    python: str
    variables: dict[str, str]

    def command(self, *arguments: object, is_first: bool = False) -> dict[str, float]:
        """The wall and processor time of `cosim`, with its workers. A first has no kernels yet."""
        with tempfile.TemporaryDirectory() as folder:
            cache = {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))} if is_first else {}
            before_s, started = _children_s(), time.perf_counter()
            subprocess.run(
                [self.python, "-m", "cosim", *map(str, arguments)],
                cwd=folder,
                env=self.variables | cache,
                stdout=subprocess.DEVNULL,
                check=True,
            )
            return {"wall_s": time.perf_counter() - started, "s": _children_s() - before_s}

    @contextlib.contextmanager
    def serving(self) -> Iterator[Callable[..., Any]]:
        """Calls the functions of runners/run_release.py, in one process that stays warm."""
        with (
            tempfile.TemporaryDirectory() as folder,
            subprocess.Popen(
                [self.python, Path(__file__).resolve().with_name("runners") / "run_release.py"],
                cwd=folder,
                env=self.variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            ) as process,
        ):

            def call(*request: Any) -> Any:
                print(json.dumps(request), file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    raise RuntimeError(f"{self.python} failed in {request[0]}: see its message")
                return json.loads(answer)

            yield call


def versions() -> dict[str, Version]:
    """`today`, and `release` if its interpreter is named."""
    plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    source = str(Path(cosim.__file__).resolve().parents[1])
    found = {"today": Version(sys.executable, plain | {"PYTHONPATH": source})}
    if python := os.environ.get(VARIABLE):
        found["release"] = Version(str(Path(python).absolute()), plain)
        with found["release"].serving() as call:
            if (number := call("version")) != RELEASE:
                raise RuntimeError(f"{VARIABLE} has v2g-cosim {number}. Install cfffb39 there.")
    return found


def skipped() -> dict[str, str]:
    return {} if os.environ.get(VARIABLE) else {"release": f"skipped: {VARIABLE} is not set"}


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
