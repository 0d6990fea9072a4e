"""Characters, dimensions, networks and the projector, in exact arithmetic and without JAX."""
