"""SL-invariant polynomials and SLOCC classification of multipartite pure states."""
