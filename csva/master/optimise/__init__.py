"""All that adapts: step sizes, ψ, and a Euclidean free energy. It ends in a `Description`."""
