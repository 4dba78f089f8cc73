"""The whole job on one machine: a history, a trained model, a broker, the daemon, and days of readings played to it."""
