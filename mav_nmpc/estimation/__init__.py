"""What the controller believes: its state, its model's errors, and the obstacles that it tracks."""
