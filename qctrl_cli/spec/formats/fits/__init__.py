"""How a measured record is freed of its noise."""
