"""Sending signed updates to gateways, and finding what each gateway runs."""
