"""Following the pressure between cuff readings."""
