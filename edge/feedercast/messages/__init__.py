"""What gateways and the control centre say to each other. Each payload's type is here, once, for both.

envelope      a payload with its topic
load, forecast, alarm, status, settlement      the bodies, as typed dictionaries, which cost nothing to make
packed, resend      small copies for the uplink, and how an archive gets what it has missed
topics        which topic has which body
"""

from feedercast.messages.envelope import SCHEMA_VERSION, Message, Outgoing, Publication

__all__ = ["SCHEMA_VERSION", "Message", "Outgoing", "Publication"]
