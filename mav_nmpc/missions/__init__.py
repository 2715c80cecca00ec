"""What users fly beyond single goals: trajectory files."""
