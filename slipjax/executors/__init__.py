"""The JAX primitive that runs a table, and its XLA and native back ends."""
