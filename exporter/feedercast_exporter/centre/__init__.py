"""The programs that run beside the broker of a control centre: the monitor, and the weather publisher."""
