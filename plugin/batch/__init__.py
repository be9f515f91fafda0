"""Converting many programs into a mirrored folder."""
