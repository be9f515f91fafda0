"""Time-optimal, pre-compensated CNC references."""
