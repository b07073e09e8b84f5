"""What a scan returns: its points, how they are stored, and how they are shown."""
