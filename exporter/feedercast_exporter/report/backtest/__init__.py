"""The report of `feedercast backtest`, whose sections `sections.py` puts in order."""
