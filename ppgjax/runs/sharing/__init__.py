"""A model without its training data: writing it (start at writing.py) and scoring it."""
