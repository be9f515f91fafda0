"""Simulating a command, and holding the tool against the contour and the limits."""
