"""Words: their letters and spelling, their canonical forms, and lists of them."""
