"""The compiled event loop, and what sets up and reads one run of it."""
