"""The loop list's side of a scan: its flows, and what is measured and checked at each point."""
