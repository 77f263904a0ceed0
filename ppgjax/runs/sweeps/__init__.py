"""Many runs from one command: seeds, folds, a grid of settings, and a final model."""
