"""Studies made of several scans: of the precision, and of the truncation."""
