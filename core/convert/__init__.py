"""The one loop: plan, play, verify and tighten."""
