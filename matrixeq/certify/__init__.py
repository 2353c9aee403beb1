"""Certificates, computed from the lowered model and the answer alone. No method imports them."""
