"""The gateway's commands, one to a file."""

from feedercast.commands.options import FILE, broker_options, instant_option, json_option, refuse_options, tell
from feedercast.commands.rating_options import rating_options
from feedercast.commands.terminal_table import text_table

__all__ = [
    "FILE",
    "broker_options",
    "instant_option",
    "json_option",
    "rating_options",
    "refuse_options",
    "tell",
    "text_table",
]
