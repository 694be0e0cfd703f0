"""A model's closed equations, and how their unknowns lie in a state vector."""
