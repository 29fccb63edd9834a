"""The local solvers of a `Nonlinear` problem: Uno, and L-BFGS-B where there are only bounds."""
