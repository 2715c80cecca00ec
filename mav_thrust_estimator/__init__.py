"""Estimates the thrust constant from the IMU, so that nobody has to weigh the vehicle."""
