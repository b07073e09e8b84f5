"""Widths and scattering amplitudes of the loop list's levels."""
