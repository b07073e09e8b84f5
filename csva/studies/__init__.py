"""Work that is made of several scans. Each folder has one study, with its result and its figure."""
