"""Readers that turn users' files into arrays."""
