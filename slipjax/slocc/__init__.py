"""Normal forms, stability, equivalence and class names."""
