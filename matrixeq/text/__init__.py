"""Numbers, tables and symbols as a person reads them."""
