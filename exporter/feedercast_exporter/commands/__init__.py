"""The workstation's commands, one to a file."""
