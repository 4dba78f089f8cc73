"""Fitting the daily peak models of Amara-Ouali, Fasiolo, Goude and Yan (2022)."""
