"""From a window of slots to quantiles of the coming load."""
