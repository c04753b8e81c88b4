"""Reads a MATPOWER case's text as tables and arithmetic, without running it.

Several published cases hold kW and ohms, and convert them in their last lines. Those lines are
worked out here. Any other statement is refused, since skipping it could change the network.
"""

import ast
import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from grids.errors import GridError

_COLUMNS = {
    name: np.array([[float(number)]])
    for names in (
        "PQ PV REF NONE",
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        "MODEL STARTUP SHUTDOWN NCOST COST",
    )
    for number, name in enumerate(names.split(), 1)
}
_CONSTANTS = {"pi": np.array([[np.pi]]), "Inf": np.array([[np.inf]]), "inf": np.array([[np.inf]])}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_TOKEN = re.compile(r"(?<![\w\])])'[^'\n]*'|\"[^\"\n]*\"|[%#].*|\.\.\..*\n|[\[\](){};,\n]")
_HARMLESS = re.compile(r"end|define_constants|\[[\w\s,~]*\]\s*=\s*idx_(bus|brch|gen|cost)")


def read_case_script(text: str, path: Path) -> dict[str, Any]:
    """The fields of the case, each a matrix."""
    case, names = "mpc", _COLUMNS | _CONSTANTS
    tables: list[str] = []
    for position, (line, statement) in enumerate(_statements(text, path)):
        if statement == "return" or (position and re.match(r"function\b", statement)):
            break  # a further function runs only if it is called, and a call is refused
        if heading := re.match(r"function\s+\[?\s*(\w+)\s*\]?\s*=", statement):
            case = heading[1]
        elif heading := re.match(r"function\s*\[([\w\s,]+)\]\s*=", statement):
            tables = re.findall(r"\w+", heading[1])  # version 1 of the format returns each alone
        elif not _HARMLESS.fullmatch(statement):
            try:
                with np.errstate(all="ignore"):
                    _assign(re.sub(rf"\b{case}\.", "mpc__", statement), names)
            except (ValueError, LookupError, SyntaxError, RecursionError, ArithmeticError) as error:
                shown = " ".join(statement.split())[:60]
                cause = f"{error} is unknown" if isinstance(error, KeyError) else error
                raise GridError(
                    f"{path}, line {line}: cannot read `{shown}` ({cause}). No MATLAB code is run: "
                    "mend it, or load the case in MATPOWER and write it out with savecase."
                ) from None
    fields = {name[5:]: value for name, value in names.items() if name.startswith("mpc__")}
    return fields | {name: names[name] for name in tables if name in names}


def _statements(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line that it starts on."""
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$",
        lambda block: "\n" * block[0].count("\n"),
        text,
    )
    text += "\n"
    parts: list[str] = []
    depth, position, line, first_line = 0, 0, 1, 1
    for token in _TOKEN.finditer(text):
        parts.append(text[position : token.start()])
        position, mark = token.end(), token[0][0]
        depth += (mark in "[({") - (mark in "])}")
        line += token[0].endswith("\n")
        if mark in ";,\n" and depth == 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        else:
            parts.append(" " if mark in "%#." else token[0])
    if depth:
        raise GridError(f"{path}, line {first_line}: a bracket is not closed. Is the file cut off?")


def _assign(statement: str, names: dict[str, np.ndarray]) -> None:
    parts = re.fullmatch(r"([\w.]+)\s*(\([^=]*\))?\s*=\s*(.*)", statement, re.DOTALL)
    if not parts:
        raise ValueError("it is no assignment")
    name, index, source = parts.groups()
    if source.startswith(("{", "'", '"')) and not index:
        return  # names and the version
    value = _matrix(source, names) if source.startswith("[") else _evaluate(_parse(source), names)
    if index is None:
        names[name] = value.copy()
    else:
        target = _parse(name + index)
        if not isinstance(target, ast.Call):
            raise ValueError("it is no part of a table")
        names[name] = names[name].copy()
        names[name][_places(target, names)] = value


def _matrix(source: str, names: dict[str, np.ndarray]) -> np.ndarray:
    if not source.endswith("]"):
        raise ValueError("a table cannot be part of a formula")

    def number(cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return float(_evaluate(_parse(cell), names).item())

    rows = [row.replace(",", " ").split() for row in re.split("[;\n]", source[1:-1])]
    rows = [row for row in rows if row]
    for position, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise ValueError(f"row {position} has {len(row)} values, and row 1 has {len(rows[0])}")
    return np.array([[number(cell) for cell in row] for row in rows], ndmin=2)


def _parse(source: str) -> ast.expr:
    """MATLAB's arithmetic in Python's spelling. The tree is only walked, never compiled."""
    if len(source) > 1000:
        raise ValueError("the formula is too long")
    source = re.sub(
        r"\[([\w\s,]*)\]", lambda m: f"[{','.join(m[1].replace(',', ' ').split())}]", source
    )
    source = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", source)
    source = source.replace(".*", "@").replace("./", "//").replace("^", "**")
    return ast.parse(" ".join(source.split()), mode="eval").body


def _evaluate(node: ast.expr, names: dict[str, np.ndarray]) -> np.ndarray:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.array([[float(number)]])
        case ast.Name(id=name):
            return names[name]
        case ast.List(elts=items) if items:
            return np.array([[_evaluate(item, names).item() for item in items]])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluate(operand, names)
        case ast.BinOp(left=left, op=op, right=right):
            a, b = _evaluate(left, names), _evaluate(right, names)
            by_element = {ast.MatMult: operator.mul, ast.FloorDiv: operator.truediv}
            is_scaling = b.size == 1 or (a.size == 1 and isinstance(op, ast.Mult))
            if type(op) in by_element and (1 in (a.size, b.size) or a.shape == b.shape):
                return by_element[type(op)](a, b)
            is_sum = isinstance(op, ast.Add | ast.Sub) and (a.size == 1 or a.shape == b.shape)
            if type(op) in _OPERATORS and (is_scaling or is_sum):
                return _OPERATORS[type(op)](a, b)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, names))
        case ast.Call(func=ast.Name(id=name)):
            return names[name][_places(node, names)]
    raise ValueError("it is more than arithmetic")


def _places(call: ast.Call, names: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    if len(call.args) != 2 or not isinstance(call.func, ast.Name):
        raise ValueError("a table takes a row and a column")
    axes = []
    for argument, size in zip(call.args, names[call.func.id].shape, strict=True):
        if isinstance(argument, ast.Constant) and argument.value is ...:
            axes.append(np.arange(size))
            continue
        numbers = _evaluate(argument, names).ravel()
        if len(numbers) > size or not np.isin(numbers, np.arange(1, size + 1)).all():
            raise ValueError("it reaches outside the table")
        axes.append(numbers.astype(int) - 1)
    return np.ix_(*axes)
