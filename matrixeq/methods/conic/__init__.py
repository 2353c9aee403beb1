"""Methods for models with cones or inequalities."""
