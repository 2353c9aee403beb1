"""Rewrites of a model, each with the map that takes an answer back to the original."""
