"""Conversion between ROS messages and our own types."""
