# The wire layout of ROSflight 2's radio channels, as pulse widths in microseconds.

std_msgs/Header header
uint16[8] values
