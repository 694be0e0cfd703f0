"""Stability, bifurcations and phase transitions: where they lie, and how they move."""
