"""The loops that decide who sees whom, on the device and on the host."""
