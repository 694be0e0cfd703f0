"""`solve` and its `Result`: from checked input to the integrator, and back."""
