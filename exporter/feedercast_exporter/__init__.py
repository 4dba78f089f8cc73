"""The workstation side of feedercast: train, convert, backtest and report."""
