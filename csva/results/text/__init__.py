"""Results as tables and legends, for a terminal, a notebook or a spreadsheet."""
