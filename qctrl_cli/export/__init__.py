"""A pulse, or a library of pulses, written as an instrument's files."""
