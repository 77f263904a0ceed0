"""The work on values that can be seen, in NumPy and in Numba's loops, which serve every length."""
