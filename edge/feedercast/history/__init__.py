"""History files, as utilities and spreadsheets save them, read into slots.

formats/    a file's bytes to sheets of text cells
cells/      what one cell's text means
detect/     where the table lies in a sheet, and what each column holds
records/    the table's rows as records, sorted by meter and time
resample/   records to slots
"""

from feedercast.history.command_options import HistoryInput, history_input
from feedercast.history.csv_writer import write_csv
from feedercast.history.detect.value_columns import SWITCH_WORDS
from feedercast.history.forecast_file import MOST_FORECAST_ROWS, IssuedRows, read_forecast_file
from feedercast.history.formats.sheets import open_sheets
from feedercast.history.notes import Notes, printable, quoted
from feedercast.history.options import DateOrder, FileOptions, Kind, Label, Tell
from feedercast.history.reader import read_history, read_meters

__all__ = [
    "MOST_FORECAST_ROWS",
    "SWITCH_WORDS",
    "DateOrder",
    "FileOptions",
    "HistoryInput",
    "IssuedRows",
    "Kind",
    "Label",
    "Notes",
    "Tell",
    "history_input",
    "open_sheets",
    "printable",
    "quoted",
    "read_forecast_file",
    "read_history",
    "read_meters",
    "write_csv",
]
