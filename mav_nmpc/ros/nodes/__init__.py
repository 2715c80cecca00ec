"""The `nmpc` and `simulator` nodes, and what all of our nodes share."""
