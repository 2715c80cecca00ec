# Adds, updates or removes the obstacles that it names, and leaves the others alone.

std_msgs/Header header
Obstacle[] obstacles
