"""The loop list: the state as the expectation values of a truncated set of words."""
