"""The loop list's spectrum along a path of momenta."""
