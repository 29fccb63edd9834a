"""From a CVXPY model to a program, and from its answer back to verified values."""
