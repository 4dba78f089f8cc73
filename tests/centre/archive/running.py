import signal
import subprocess

from feedercast_exporter.centre.archive import Archive
from tests.rig import COMMAND


class RunningArchive:
    """`feedercast archive`, with its log in a file beside its folder."""

    def __init__(self, folder, options, prefix=()):
        self.folder, self._log = folder, folder.with_suffix(".log")
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*prefix, COMMAND, "archive", "--to", folder, *map(str, options)], stderr=log
            )

    @property
    def log(self):
        return self._log.read_text()

    def rows(self, table):
        assert "Traceback" not in self.log, self.log
        return Archive(self.folder).read(table).to_pylist()

    def stop(self, status=0):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == status, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
