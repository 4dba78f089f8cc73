"""A payload that is one number and nothing else."""

from feedercast.ingest.formats.base import Decoder, Result
from feedercast.ingest.payload import parse_text
from feedercast.messages import Message


class NumberDecoder(Decoder):
    @staticmethod
    def parse(payload: bytes) -> str:
        return parse_text(payload).strip('"')

    def decode(self, document: str, message: Message, now: float | None) -> list[Result]:
        return self.result(None, (document,))
