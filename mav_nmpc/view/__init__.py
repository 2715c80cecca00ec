"""The live 3D view in a browser. It is handed what to show, and knows nothing of ROS."""
