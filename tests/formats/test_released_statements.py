"""A statement that any release wrote verifies in this one."""

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from tests.formats.make_statement import HERE

TOTALS = {1: "222.40 GBP", 2: "151.29 GBP"}


@pytest.mark.parametrize("version", TOTALS)
def test_a_statement_verifies_as_it_did(version):
    page = HERE / f"statement-{version}.html"
    key = ["--key", str(page.with_suffix(".pub"))] if version > 1 else []  # format 1 is not signed
    result = CliRunner().invoke(cli, ["verify", str(page), *key])
    assert result.exit_code == 0, result.output
    assert f"Total: {TOTALS[version]}\nSettlements recomputed: 10\nCSV file: checked" in result.stdout
