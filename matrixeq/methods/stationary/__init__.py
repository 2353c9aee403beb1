"""Iterations with a fixed step, x ← x + μ G (b - A x), and doubling."""
