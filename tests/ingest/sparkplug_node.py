"""Sparkplug B payloads from Google's protobuf runtime, which shares no code with the decoder under test."""

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from tests.ingest.wire import NOON

INT8, INT16, INT32, INT64, UINT32, UINT64, FLOAT, DOUBLE, BOOLEAN = 1, 2, 3, 4, 7, 8, 9, 10, 11

_SCHEMA = {  # field numbers from Eclipse Sparkplug 3.0, section 6.4.1; "*" repeats
    "Payload": "1 uint64 timestamp, 2 *Metric metrics, 3 uint64 seq, 4 string uuid, 5 bytes body",
    "Metric": "1 string name, 2 uint64 alias, 3 uint64 timestamp, 4 uint32 datatype, 5 bool is_historical,"
    "6 bool is_transient, 7 bool is_null, 9 PropertySet properties, 10 uint32 int_value, 11 uint64 long_value,"
    "12 float float_value, 13 double double_value, 14 bool boolean_value, 15 string string_value,"
    "16 bytes bytes_value, 18 Template template_value",
    "PropertySet": "1 *string keys, 2 *PropertyValue values",
    "PropertyValue": "1 uint32 type, 3 uint32 int_value, 7 bool boolean_value, 8 string string_value",
    "Template": "2 *Metric metrics, 4 string template_ref",
}


def _payload_class():
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _SCHEMA.items():
        described = file.message_type.add(name=name)
        for number, written, field_name in map(str.split, fields.split(",")):
            field, kind = described.field.add(name=field_name, number=int(number)), written.lstrip("*")
            field.label = field.LABEL_REPEATED if written.startswith("*") else field.LABEL_OPTIONAL
            if kind in _SCHEMA:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def ms(seconds_after_noon):
    return round((NOON + seconds_after_noon) * 1000)


def encode(at, *metrics, **fields):
    return Payload(timestamp=None if at is None else ms(at), metrics=metrics, **fields).SerializeToString()


def quality(code):
    return {"keys": ["engUnit", "Quality"], "values": [{"string_value": "kW"}, {"type": INT32, "int_value": code}]}


def bd_seq(number):
    return {"name": "bdSeq", "datatype": UINT64, "long_value": number}
