"""The broker, the clock and systemd: everything that the engine does not touch."""
