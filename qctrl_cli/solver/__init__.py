"""Objective, constraints, IPOPT, verification and restarts.

IPOPT is loaded only to optimize, or to check its options.
"""
