"""The search's policy: a pure function from the progress so far to one named decision, which `loop.py` carries out."""
