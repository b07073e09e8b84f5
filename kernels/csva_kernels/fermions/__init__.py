"""The master field's quark kernels. Each function serves one replica."""
