"""Empirical mode decomposition."""
