"""A scan over couplings and masses: the flow, with what is measured and checked at each point."""
