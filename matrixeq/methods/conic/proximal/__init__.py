"""Models with norms, by their proximal maps: in closed form, or by ADMM."""
