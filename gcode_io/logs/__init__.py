"""Servo logs as controllers, oscilloscopes and spreadsheets write them."""
