"""Massless quarks at one coupling, from a few masses on the same draws."""
