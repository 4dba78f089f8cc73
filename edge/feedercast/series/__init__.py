"""Slots, local days and the window: what everything else computes on."""
