"""Ways for a CAM system or a controller to call precontour."""
