"""A published model is a module here, and a row in `training/catalogue.py`."""
