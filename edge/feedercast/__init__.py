"""Load forecasts and demand-response baselines, made on the substation's own gateway."""

__version__ = "0.1.0"
