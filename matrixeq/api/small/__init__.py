"""Small models as programs for compiled code. `compile` and `solve_many` both run them."""
