"""Ranks the methods that accept a model, runs them until one is certified, and cross-checks."""
