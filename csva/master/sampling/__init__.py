"""The Markov chain of a fixed weight. Nothing here adapts, or reads a clock."""
