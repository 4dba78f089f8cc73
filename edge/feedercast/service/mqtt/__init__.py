"""Talking to the broker: one connection, reconnecting, and the daemon's persistent session."""

from feedercast.service.mqtt.connection import Connection
from feedercast.service.mqtt.credentials import load_credentials
from feedercast.service.mqtt.reconnect import BrokerError, ReconnectingClient, temporary_client

__all__ = ["BrokerError", "Connection", "ReconnectingClient", "load_credentials", "temporary_client"]
