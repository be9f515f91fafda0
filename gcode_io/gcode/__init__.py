"""G-code text: reading a program, and writing it again with its cuts replaced."""
