"""JAX array code for csva. It sees index and coefficient tensors, and knows no physics."""
