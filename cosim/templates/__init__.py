"""The files that `cosim new policy` writes."""
