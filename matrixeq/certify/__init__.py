"""Certificates, from the lowered model alone. Nothing here is shared with a method."""
