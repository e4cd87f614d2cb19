"""Correct a pulse from measured counts: choose experiments, fit the device to them, and optimize on the fit."""
