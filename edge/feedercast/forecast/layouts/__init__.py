"""How a frame becomes a network's tensors, and its output becomes kW. A manifest holds one layout."""

from feedercast.forecast.tensors import Record

Layout = Record
