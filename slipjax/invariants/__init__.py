"""Sets of invariants: the search for them, their evaluation and the named ones."""
