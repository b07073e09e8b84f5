"""What is sampled: the action, the twist, the smearing, the generators and ψ."""
