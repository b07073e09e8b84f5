"""The loop over couplings, with its checkpoints and warnings, for any representation."""

from csva.scan import forks

forks.watch()  # Here, so that a fork is noticed once a system exists, even before its first scan.
