"""Results side by side: runs with each other, and with the predictions of other programs."""
