"""What the matrices stand for: the twist, the action, paths, and the scales of a coupling."""
