"""Methods that factor the coefficients and finish in a known number of operations."""
