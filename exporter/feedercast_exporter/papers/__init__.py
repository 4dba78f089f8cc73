"""The published models, as their papers describe them. They are for study: a site needs none of them.

models/     the networks and GAMs, which `training/catalogue.py` lists
windowed    examples, scaling and losses for those that read a window of slots
peaks/      examples and fitting for those that forecast a day's peak
tuning/     the search for a model's settings
daily/      the case of daily totals
"""
