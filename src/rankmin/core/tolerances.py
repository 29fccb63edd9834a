"""How much round-off to allow for, as a share of the sizes that went into a number."""

ENTRY_ROUND_OFF = 4e-15  # of one coefficient, after a scaling or a cancellation
PRODUCT_ROUND_OFF = 1e-14  # after a few operations, or one short inner product
SUM_ROUND_OFF = 2e-13  # after long sums, or the products that lower and scale a model
SOLVE_ROUND_OFF = 1e-11  # after a factorization, or many updates of one
