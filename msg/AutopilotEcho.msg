# The nmpc node sends this with each command over MAVLink, so that a second controller on the same
# vehicle gives way. It is sent on a hidden topic, and is not meant for other programs.

std_msgs/Header header
float64 throttle
bool obeyed    # The flight controller flies by our commands.
float64[] imu  # empty
