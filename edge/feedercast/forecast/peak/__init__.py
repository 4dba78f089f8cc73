"""A day's peak: its size, its time, and the risk that it passes a limit."""
