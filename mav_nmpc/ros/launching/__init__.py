"""Starting and stopping a flight's processes. Nothing here imports ROS."""
