"""The global route that keeps the NMPC out of dead ends."""
