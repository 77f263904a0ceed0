"""Splitting examples so that no person is on both sides."""
