"""The ensemble of `features_bp`. Throughout, `y` holds the standardised targets, as (rows, targets)."""
