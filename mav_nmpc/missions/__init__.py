"""What users fly beyond single goals: trajectory files, and scripts on the public `Vehicle`."""
