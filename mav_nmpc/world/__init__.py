"""What is around the vehicle: listed, tracked and detected obstacles, and points."""
