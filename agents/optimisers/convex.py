"""Solves a cvxpy problem, and trusts only an answer that the solver vouches for."""

import warnings
from typing import Any

import cvxpy as cp

from agents.optimisers.failure import SolverFailure


def solve_convex(problem: cp.Problem, solver: str = "CLARABEL", **options: Any) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=solver, **options)
    except cp.SolverError as error:
        raise SolverFailure(f"{solver} failed") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverFailure(f"{solver} ended as {problem.status}")


def installed_solver(name: str) -> str:
    """cvxpy's name for a solver that the user named."""
    if name.upper() not in cp.installed_solvers():
        raise ValueError(
            f"no solver {name!r} is installed. Choose from {', '.join(cp.installed_solvers())}"
        )
    return name.upper()
