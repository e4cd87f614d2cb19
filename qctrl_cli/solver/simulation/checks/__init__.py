"""What a given pulse does on models other than its own, and where its error comes from."""
