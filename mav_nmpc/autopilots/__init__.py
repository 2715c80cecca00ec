"""Flight controllers, one file each. `autopilot.py` says what a new one must provide."""
