"""A MuJoCo multirotor behind ROSflight's interface. It shares no model with the controller."""
