"""Convex functions and sets of one matrix. Each is one file on the protocol of `Function`."""
