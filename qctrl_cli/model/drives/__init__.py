"""The drives: their lines, their carriers, and the shape of their pulses."""
