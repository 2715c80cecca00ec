"""A flight controller after PX4 v1.17, which speaks real MAVLink."""
