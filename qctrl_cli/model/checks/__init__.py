"""What cannot work in a spec, as far as that can be told before any simulation."""
