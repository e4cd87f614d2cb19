"""Searches that try several durations of one gate."""
