"""Objective, constraints, IPOPT, verification and restarts.

Only `search` and what it imports load IPOPT.
"""
