"""One form for the many ways to write a model, on its CVXPY expressions and before lowering."""
