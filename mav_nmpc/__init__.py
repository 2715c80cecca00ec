"""NMPC for multirotors."""
