"""One writer at a time."""

from csva.results.claims import sole_writer

__all__ = ["sole_writer"]
