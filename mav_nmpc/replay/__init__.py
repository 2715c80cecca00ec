"""Runs a flight's inputs through the controller again, with no ROS and no vehicle."""
