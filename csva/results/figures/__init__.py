"""Figures of results. Each imports matplotlib, so results load them only when asked to draw."""
