"""A primal-dual interior-point method that keeps the matrix structure of a model."""
