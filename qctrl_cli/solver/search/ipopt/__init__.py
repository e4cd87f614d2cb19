"""Loading IPOPT, and running it on one objective."""
