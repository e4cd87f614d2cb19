"""Figures, drawn without a display. Importing these modules loads matplotlib."""
