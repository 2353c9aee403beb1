"""Each rewrite of a model, with its way back."""
