"""Daily energy totals (`--step day`), as in the German case of Farsi (2020). For a workstation only."""
