"""PPG2ABP."""
