"""What the protocol gateways of the ready configurations publish, at so many seconds after noon."""

from collections.abc import Callable
from typing import NamedTuple

from tests.ingest.wire import NOON


def node_red(at, value, flag=None, *, ours=True):
    flags = {name: name == flag for name in ("iv", "nt", "sb", "bl", "ov")}
    point = {"typeId": 13, "cot": 3, "ca": 1, "ioa": 4001 if ours else 4002, "value": value, "quality": flags}
    return "iec104/point", point


def neuron(at, value, flag=None, *, ours=True):
    fields = {"error": 3002} if flag == "error" else {"value": value, "q": flag or 0, "t": (NOON - 86400) * 1000}
    tags = [{"name": "Hz", "value": 50, "q": 0}, {"name": "TotW" if ours else "TotVA"} | fields]
    return "/neuron/mqtt/ied1/mx", {"timestamp": (NOON + at) * 1000, "node": "ied1", "group": "mx", "tags": tags}


def json_scada(at, value, flag=None, *, ours=True):
    payload = {"value": value, "valueString": f"{value} MW {flag or ''}", "good": "[IV]" not in (flag or "")}
    return f"scada/@json-scada/tags/northgate/{'F7MW' if ours else 'F8MW'}/value", payload


def kepware(at, value, flag=None, *, ours=True):
    point = {"id": f"DNP.RTU1.{'F7' if ours else 'F8'}_MW", "v": value, "q": not flag, "t": (NOON + at) * 1000}
    return "iotgateway", {"timestamp": (NOON + at) * 1000, "values": [point]}


class Gateway(NamedTuple):
    send: Callable
    flags: tuple
    is_timed: bool = False
    interrogates: bool = False  # and so sends a steady value again


GATEWAYS = {
    "iec104-node-red": Gateway(node_red, ("iv", "nt", "sb", "bl", "ov")),
    # Each of the thirteen bits, since validity, detail, source, test and blocked all disown a value.
    "iec61850-neuron": Gateway(neuron, ("error", *(1 << bit for bit in range(13))), is_timed=True, interrogates=True),
    "dnp3-json-scada": Gateway(json_scada, ("[IV]", "[IV][NT]", "[IV][OV]", "[SB]", "[BK]")),
    "kepware": Gateway(kepware, ("bad",), is_timed=True),
}
