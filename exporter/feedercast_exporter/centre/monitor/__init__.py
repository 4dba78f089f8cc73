"""The live page of a fleet, and its metrics: messages, then `fleet`, then `condition`, then `pages` and `metrics`."""
