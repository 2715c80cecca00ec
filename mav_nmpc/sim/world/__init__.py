"""The simulated surroundings: solids, their motion, and contact with them."""
