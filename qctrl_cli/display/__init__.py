"""What a person sees of the work and of its results, in a terminal or a notebook."""
