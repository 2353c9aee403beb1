"""What the user writes: expressions over sympy, constraints, input checks, and lowering."""
