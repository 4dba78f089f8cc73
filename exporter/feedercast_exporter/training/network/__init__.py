"""The pretrained network: its layers, the simulated and real load that it learns from, and its training."""
