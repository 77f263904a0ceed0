"""Downloading public data sets, and finding them afterwards."""
