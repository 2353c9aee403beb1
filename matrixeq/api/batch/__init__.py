"""One model for many sets of data: in a compiled kernel, one by one, or on an executor."""
