"""One scan in several floating-point precisions."""
