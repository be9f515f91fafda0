"""What a controller's own planner does to a motion, and timed blocks that survive it."""
