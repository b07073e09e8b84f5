"""Every option, declared once. The flags and the Python keywords are made from these."""
