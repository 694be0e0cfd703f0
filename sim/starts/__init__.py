"""Draw the network and the states that a run starts from."""
