"""A cheap stand-in for a long, weak pulse under decay: the terms near resonance, in frames that make them slow."""
