"""Weather forecasts for a fleet: fetched from a provider within its limits, and published to each site."""
