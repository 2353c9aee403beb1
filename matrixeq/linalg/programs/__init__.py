"""Programs for the compiled interpreter: how they are written, and those that solve equations."""
