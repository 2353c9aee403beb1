"""Newton's method on the dual of a nearness problem."""
