"""The single-qudit rotations that a target leaves free: virtual Zs, and any at all for a gate up to local ones."""
