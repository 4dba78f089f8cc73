import pytest

from feedercast.history import FileOptions, read_history
from feedercast.series.calendar import Calendar


class Reader:
    """Saves a file and reads it, keeping what the user would be told."""

    def __init__(self, folder):
        self.folder, self.told = folder, []

    def save(self, content, name="history.csv"):
        path = self.folder / name
        text = content if isinstance(content, str | bytes) else "\n".join(content) + "\n"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    def files(self, paths, zone="UTC", step=60, **options):
        self.told.clear()
        return read_history(paths, Calendar(zone, step), FileOptions(**options), self.told.append)

    def __call__(self, content, zone="UTC", step=60, **options):
        return self.files(self.save(content), zone, step, **options)

    @property
    def notes(self):
        return "\n".join(self.told)

    @property
    def warnings(self):
        return "\n".join(line for line in self.told if line.startswith("warning:"))


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
