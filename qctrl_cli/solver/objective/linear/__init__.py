"""Solving for Newton's step: with a dense matrix, or with its low rank and its structure in time."""
