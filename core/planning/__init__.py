"""From a contour to a plan: the safe plan, the nodes, and the windows that improve it."""
