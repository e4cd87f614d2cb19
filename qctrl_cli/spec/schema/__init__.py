"""How a table of a spec is validated, and how a fault in it is reported."""
