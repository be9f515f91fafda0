"""Numbers only: no G words, no files, no printing. Internal, in mm and s throughout."""
