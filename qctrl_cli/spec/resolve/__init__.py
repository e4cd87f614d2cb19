"""The defaults of a spec, and the checks between its tables."""
