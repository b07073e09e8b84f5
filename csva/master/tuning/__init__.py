"""From a coupling to frozen replicas: the pilot, the optimisation of ψ, and the choice of phase."""
