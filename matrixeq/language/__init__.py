"""What the user writes: expressions over sympy, constraints, input checks, and lowering."""

from . import dispatch as dispatch  # It gives expressions their indexing and numpy's functions.
