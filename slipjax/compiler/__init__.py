"""From networks to a plan of tensor steps and a scalar table, without JAX."""
