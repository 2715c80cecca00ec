# What the nmpc node passes on to the thrust estimator with each command, where it alone has the
# link to the flight controller. It is sent on a hidden topic, and is not meant for other programs.

std_msgs/Header header
float64 throttle
bool obeyed    # The flight controller flies by our commands.
float64[] imu  # for each sample since the last: its age in s, the specific force, and the rates
