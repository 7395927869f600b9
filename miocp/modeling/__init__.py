"""What the user states, and its translation to equations that are affine in 0/1 columns."""
