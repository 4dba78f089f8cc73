"""The archive: what every site has measured, forecast and settled, as Parquet.

layout      the tables, their columns, and which file a row belongs in
files       adding rows to a file
rows        from a message's body to rows
journal     rows that wait for their files, and what is held
intake, gaps, service      taking messages in, asking for what was missed, and the loop that does both
reader      reading the tables, and a meter's history
"""

from feedercast_exporter.centre.archive.layout import TABLES, ArchiveError
from feedercast_exporter.centre.archive.reader import Archive, ArchivedMeter

__all__ = ["TABLES", "Archive", "ArchiveError", "ArchivedMeter"]
