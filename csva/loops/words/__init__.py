"""Words in bulk, compiled: their canonical forms, their fingerprints, and sets of them."""
