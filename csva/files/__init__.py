"""Writing files so that nothing is lost: locks and atomic writes."""
