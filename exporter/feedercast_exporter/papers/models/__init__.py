"""A published model is a function here, and a row in `training/catalogue.py`."""
