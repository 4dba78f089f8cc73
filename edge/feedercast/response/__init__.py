"""Demand response: events, baseline rules and settlement."""
