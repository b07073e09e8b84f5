"""What is measured on configurations, with one file for each kind."""
