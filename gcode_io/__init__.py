"""Text in and out: G-code, tables, machine files and logs. Internal."""
