"""The one loop over blocks of work, and when it ends."""
