# Where one vehicle of a fleet means to be.

std_msgs/Header header
string vehicle       # its namespace
float64 radius       # m
float64 dt           # s between positions; the first is at the stamp
float64[] positions  # x, y, z, x, y, z, ...
bool cooperates      # mav_nmpc flies it, and does its half of the avoiding; else leave this false
