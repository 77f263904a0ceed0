"""Arterial pressure: its beats, its faults, and its delay to the PPG."""
