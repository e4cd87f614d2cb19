"""Pulse files, the convergence log, exports and plots."""
