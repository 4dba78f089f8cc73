"""Searching for the settings that suit one history."""
