"""ADMM with projections, and the run that it shares with ADMM with proximal maps."""
