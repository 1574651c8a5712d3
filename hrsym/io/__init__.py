"""What users hand over and keep: position files, scenarios, expressions as text, and results."""
