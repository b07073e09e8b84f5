"""The loop over couplings, with its checkpoints and warnings, for any representation."""
