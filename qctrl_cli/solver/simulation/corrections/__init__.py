"""The costly effects that a cheaper model takes in as a correction to its target."""
