"""The first guesses from which a search descends."""
