"""The compiled equations of a stage: geodesics, gradient and curvatures, as cached arrays."""
