"""From a task to a checked plan: the route, the reference, and the NMPC solve."""
