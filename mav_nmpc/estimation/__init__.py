"""Estimates the vehicle's own state, its thrust and its response, and judges each sensor."""
