"""A device file, and the part of its chip that one gate needs."""
