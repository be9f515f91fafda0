"""From a program to verified files, and back from files to a verdict. Internal."""
