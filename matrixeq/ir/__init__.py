"""The lowered model, and the recognisers of its forms. No sympy from here down."""
