"""The devices, channels and attributes of an emulated IIO context, and their XML."""

from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

_DOCTYPE = (
    "<!DOCTYPE context [<!ELEMENT context ANY><!ELEMENT device ANY><!ELEMENT channel ANY>"
    "<!ELEMENT scan-element EMPTY><!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST context name CDATA #IMPLIED><!ATTLIST device id CDATA #IMPLIED name CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #IMPLIED type CDATA #IMPLIED>"
    "<!ATTLIST scan-element index CDATA #IMPLIED format CDATA #IMPLIED>"
    "<!ATTLIST attribute name CDATA #IMPLIED><!ATTLIST debug-attribute name CDATA #IMPLIED>]>"
)


@dataclass
class Device:
    """`attributes` maps a place to its values by name.

    A place is "" for the device itself, "DEBUG", or a channel as in "INPUT voltage0".
    `lanes` are the places that a buffer carries, in order.
    """

    name: str
    attributes: dict = field(default_factory=dict)
    lanes: tuple = ()
    bits: int = 12
    registers: dict = field(default_factory=dict)
    register: int = 0

    def xml(self, number):
        parts = [f'<device id="iio:device{number}" name="{self.name}">']
        for place in dict.fromkeys([*self.lanes, *self.attributes]):
            tag = "debug-attribute" if place == "DEBUG" else "attribute"
            inner = "".join(f'<{tag} name="{name}"/>' for name in self.attributes.get(place, ()))
            if place in self.lanes:
                form = quoteattr(f"le:S{self.bits}/16>>0")
                inner = f'<scan-element index="{self.lanes.index(place)}" format={form}/>{inner}'
            if " " in place:
                direction, channel = place.split()
                inner = f'<channel id="{channel}" type="{direction.lower()}">{inner}</channel>'
            parts.append(inner)
        return "".join(parts) + "</device>"


def context_xml(devices):
    body = "".join(device.xml(number) for number, device in enumerate(devices))
    head = '<?xml version="1.0" encoding="utf-8"?>'
    return f'{head}{_DOCTYPE}<context name="network">{body}</context>'
