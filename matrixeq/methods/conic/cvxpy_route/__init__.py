"""The route through cvxpy, which is imported on first use."""
