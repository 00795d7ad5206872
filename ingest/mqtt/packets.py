"""Cuts what a broker sends into MQTT 3.1.1 packets, and reads those that are messages."""

from ingest.readings import Message

_PUBLISH, _QOS, _RETAIN = 3, 0b110, 0b1


def take_packets(unread: bytearray, now: float) -> tuple[list[Message], list[int], list[bytes]]:
    r"""Removes the whole packets. Returns the messages, the ids of those with QoS 1, and the other packets.

    >>> unread = bytearray(b"\x32\x07\0\1t\0\x09{}" b"\xd0\0" b"\x32\x07\0")
    >>> take_packets(unread, now=0), len(unread)
    (([Message(received=0, topic='t', payload=b'{}', retained=False)], [9], [b'\xd0\x00']), 3)
    """
    messages, packet_ids, others, start = [], [], [], 0
    data = bytes(unread) if _body(unread, 0) else b""
    while span := _body(data, start):
        (at, end), kind = span, data[start]
        if kind >> 4 == _PUBLISH:
            after_topic = at + 2 + int.from_bytes(data[at : at + 2])
            payload = after_topic + (2 if kind & _QOS else 0)
            if payload > end:
                raise ValueError("a message is shorter than its topic")
            try:
                topic = data[at + 2 : after_topic].decode()
            except UnicodeDecodeError:
                topic = "(not UTF-8)"
            messages.append(Message(now, topic, data[payload:end], kind & _RETAIN != 0))
            if kind & _QOS:  # never more than the 1 that is subscribed to
                packet_ids.append(data[after_topic] << 8 | data[after_topic + 1])
        else:
            others.append(data[start:end])
        start = end
    del unread[:start]
    return messages, packet_ids, others


def _body(data: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """Where a packet's body starts and ends, if it has all come. Its length is written seven bits to a byte."""
    at, length, shift = start + 1, 0, 0
    for byte in data[at : at + 4]:
        at, length, shift = at + 1, length | (byte & 127) << shift, shift + 7
        if byte < 128:
            return (at, at + length) if at + length <= len(data) else None
    if at == start + 5:
        raise ValueError("a packet's length has more than four bytes")
    return None
