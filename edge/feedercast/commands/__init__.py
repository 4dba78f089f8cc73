"""The gateway's commands, one to a file."""
