"""Methods for algebraic Riccati equations."""
