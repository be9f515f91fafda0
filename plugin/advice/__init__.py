"""Comparing the controller's own settings with our files."""
