"""Packet captures, in the pcap and pcapng formats of the IETF's drafts of those names.

Only each packet's time, length on the wire and first headers are needed. The libraries that
decode packets do far more, at several times the cost, so this reads those few fields itself.
"""

import ipaddress
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.reading.tables.formats.base import TableFile, in_blocks, opened, too_large

# The byte order and the ticks in a second, by the first four bytes of a pcap file.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}
_SECTION = b"\n\r\r\n"
MAGIC_NUMBERS = (*_PCAP, _SECTION)
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _UNTIMED_PACKET, _PACKET = 1, 2, 3, 6  # the types of pcapng's blocks
_RESOLUTION, _OFFSET = 9, 14  # an interface's options
_MAX_RECORD = 2**24  # bytes

# By link type: where the EtherType is, and where the payload starts. Ethernet, then Linux's two.
_LINKS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_BARE_IP = {0: 4, 108: 4, 12: 0, 101: 0, 228: 0, 229: 0}  # where the IP header starts
_ETHERNET, _IPV4, _IPV6, _VLANS = 1, 0x0800, 0x86DD, (0x8100, 0x88A8, 0x9100)
_ETHER_TYPES = {0x0806: "ARP", 0x8892: "PROFINET", 0x88A4: "EtherCAT", 0x88CC: "LLDP"}
_PROTOCOLS = {1: "ICMP", 2: "IGMP", 6: "TCP", 17: "UDP", 47: "GRE", 50: "ESP", 58: "ICMPv6"}
_PROTOCOLS |= {132: "SCTP"}
_WITH_PORTS = (6, 17, 132)
_IPV6_EXTENSIONS = (0, 43, 60)


class _Interface(NamedTuple):
    link: int
    ticks_a_second: int
    offset: int = 0  # seconds


class _Packet(NamedTuple):
    interface: _Interface
    ticks: int
    length: int  # on the wire, though less may have been stored
    data: bytes


class Capture(TableFile):
    headers = (
        *("time", "length", "source", "destination"),
        *("protocol", "source_port", "destination_port"),
    )
    units = ("s", "bytes")

    def blocks(self) -> Iterator[bytes]:
        return in_blocks(self.path, self._rows())

    def _rows(self) -> Iterator[str]:
        count = 0
        with opened(self.path) as (_, stream):
            magic = stream.read(4)
            try:
                for packet in _pcap(stream, magic) if magic in _PCAP else _pcapng(stream):
                    count += 1
                    if stream.tell() > limits.TABLE_BYTES:
                        raise too_large(self.path)
                    yield _row(packet)
            except (struct.error, LookupError):
                raise InputError(
                    f"{self.path} is damaged or cut short, or has packets with no time, after "
                    f"{count:,} packets. Open it in Wireshark, and save it again."
                ) from None


def _exactly(stream: Any, size: int) -> bytes:
    data: bytes = stream.read(size) if 0 <= size <= _MAX_RECORD else b""
    if len(data) != size:
        raise struct.error("a record is cut short")
    return data


def _pcap(stream: Any, magic: bytes) -> Iterator[_Packet]:
    order, ticks_a_second = _PCAP[magic]
    link = struct.unpack(f"{order}16xI", stream.read(20))[0] & 0xFFFF
    interface, header = _Interface(link, ticks_a_second), struct.Struct(f"{order}4I")
    while start := stream.read(header.size):
        seconds, ticks, stored, length = header.unpack(start)
        yield _Packet(interface, seconds * ticks_a_second + ticks, length, _exactly(stream, stored))


def _pcapng(stream: Any) -> Iterator[_Packet]:
    order, start = "<", _SECTION + stream.read(8)
    interfaces: list[_Interface] = []
    while start:
        if start[:4] == _SECTION:
            order, interfaces = _BYTE_ORDERS[start[8:12]], []
        kind, size = struct.unpack(f"{order}2I4x", start)
        body = (start[8:] + _exactly(stream, size - len(start)))[:-4]
        if kind == _INTERFACE:
            interfaces.append(_interface(body, order))
        elif kind in (_PACKET, _OLD_PACKET):
            layout = f"{order}5I" if kind == _PACKET else f"{order}H2x4I"
            index, high, low, stored, length = struct.unpack_from(layout, body)
            yield _Packet(interfaces[index], high << 32 | low, length, body[20 : 20 + stored])
        elif kind == _UNTIMED_PACKET:
            raise struct.error("a packet has no time")
        start = stream.read(12)


def _interface(body: bytes, order: str) -> _Interface:
    interface, position = _Interface(struct.unpack_from(f"{order}H", body)[0], 10**6), 8
    while position < len(body):
        code, size = struct.unpack_from(f"{order}2H", body, position)
        if code == _RESOLUTION:  # a power of 10, or with its first bit set, of 2
            is_binary, power = divmod(body[position + 4], 128)
            interface = interface._replace(ticks_a_second=(2 if is_binary else 10) ** power)
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, position + 4)
            interface = interface._replace(offset=offset)
        position += 4 + size + -size % 4
    return interface


def _row(packet: _Packet) -> str:
    link, ticks_a_second, offset = packet.interface
    seconds, nanoseconds = divmod(packet.ticks * 10**9 // ticks_a_second, 10**9)
    try:
        addresses = _addresses(link, packet.data)
    except (struct.error, IndexError, ValueError):  # too little of it was stored
        addresses = "\t" * 4
    return f"{seconds + offset}.{nanoseconds:09}\t{packet.length}\t{addresses}"


def _addresses(link: int, data: bytes) -> str:
    """The cells from the source on."""
    if link in _BARE_IP:
        return _ip_addresses(data, _BARE_IP[link])
    if link not in _LINKS:
        return "\t" * 4
    type_at, start = _LINKS[link]
    (ether_type,) = struct.unpack_from(">H", data, type_at)
    while ether_type in _VLANS:
        (ether_type,) = struct.unpack_from(">H", data, start + 2)
        start += 4
    if ether_type in (_IPV4, _IPV6):
        return _ip_addresses(data, start)
    stations = f"{data[6:12].hex(':')}\t{data[:6].hex(':')}" if link == _ETHERNET else "\t"
    return f"{stations}\t{_ETHER_TYPES.get(ether_type, f'0x{ether_type:04x}')}\t\t"


def _ip_addresses(data: bytes, start: int) -> str:
    version, is_later_fragment = data[start] >> 4, False
    if version == 4:
        fragment, protocol, source, destination = struct.unpack_from(">6xHxB2x4s4s", data, start)
        start += 4 * (data[start] & 15)
        is_later_fragment = bool(fragment & 0x1FFF)
    else:
        protocol, source, destination = struct.unpack_from(">6xBx16s16s", data, start)
        start += 40
        while protocol in _IPV6_EXTENSIONS and start + 2 <= len(data):
            protocol, start = data[start], start + 8 * (data[start + 1] + 1)
    ports = "\t"
    if protocol in _WITH_PORTS and not is_later_fragment and start + 4 <= len(data):
        ports = "{}\t{}".format(*struct.unpack_from(">2H", data, start))
    name = _PROTOCOLS.get(protocol, protocol)
    return f"{_address(source)}\t{_address(destination)}\t{name}\t{ports}"


@lru_cache(maxsize=2**16)
def _address(packed: bytes) -> str:
    return str(ipaddress.ip_address(packed))
