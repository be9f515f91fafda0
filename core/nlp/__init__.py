"""The nonlinear program of one window, and its solvers."""
