"""Compiling programs, placing arrays on devices, and fetching them back."""
