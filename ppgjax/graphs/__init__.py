"""The inside of `ppgjax.vg`: counts, matrices, edge lists and measures."""
