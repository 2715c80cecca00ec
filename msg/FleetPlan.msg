# Where one vehicle of a fleet plans to be.

std_msgs/Header header
string vehicle       # its namespace
float64 radius       # m
float64 dt           # s between positions; the first is at the stamp
float64[] positions  # x, y, z, x, y, z, ...
bool cooperates      # True if mav_nmpc flies it and keeps to the separating planes. Else leave false.
