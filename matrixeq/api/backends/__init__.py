"""Compiled problems as differentiable functions of other frameworks. Each is imported on use."""
