"""Continuum limits of masses, from master-field runs at several couplings and sizes."""
