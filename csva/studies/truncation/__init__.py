"""Truncation errors, from a ladder of ever larger truncations."""
