"""Statistics of sampled numbers: errors, autocorrelations, eigenproblems and fits."""
