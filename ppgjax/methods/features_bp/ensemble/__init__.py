"""Models that read a table of features. A fitted model is a dict of plain arrays, so that a run needs no pickle."""
