"""Table formats, one module each."""
