"""Stored ensembles: their file, and making, merging and measuring them."""
