"""Flight modes, and the control step that ties all parts together. It uses no ROS and no clock."""
