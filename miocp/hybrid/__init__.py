"""Linear hybrid model predictive control."""
