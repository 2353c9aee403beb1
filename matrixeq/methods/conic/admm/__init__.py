"""First-order and dual Newton methods for models with cones."""
