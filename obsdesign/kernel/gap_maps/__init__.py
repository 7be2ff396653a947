"""The prover for a quadratic storage. `steps` defines gap maps, `graph` chains them, and `interval` bounds them."""
