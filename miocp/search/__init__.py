"""Searches over schedules, on the true model or on its linearisation. They load Numba."""
