"""The statistics that place a transition from noisy runs."""
