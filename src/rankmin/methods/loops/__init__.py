"""The loops that stages and applications share: restarts, their budgets, and the tree search."""
