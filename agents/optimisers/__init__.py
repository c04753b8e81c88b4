"""The solvers that two or more folders use."""
