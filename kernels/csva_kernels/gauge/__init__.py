"""The master field's gauge kernels. Each function serves one replica."""
