"""Methods that improve an iterate, using the model only through its products."""
