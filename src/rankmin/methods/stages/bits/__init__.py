"""The stages for 0/1 variables, and for unknowns that a product leaves two values."""
