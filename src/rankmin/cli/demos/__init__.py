"""One module per demo. Its `demo()` returns a job, and its docstring is its title."""
