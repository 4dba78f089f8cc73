"""Scoring forecasts on the end of a history: what `feedercast backtest` runs, measures and prints."""
