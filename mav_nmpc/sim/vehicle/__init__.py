"""One simulated vehicle: its body, firmware, sensors and safety pilot."""
