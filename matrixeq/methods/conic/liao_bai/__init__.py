"""Methods for least squares over the semidefinite cone."""
