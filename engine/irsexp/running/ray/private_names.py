"""All that irsexp uses of Ray's private names. A test fails when Ray moves one."""

from ray._private import services
from ray._private.node import Node

UNUSED_SERVICES = ("start_api_server", "start_monitor", "start_log_monitor")


def leave_out_unused_services() -> None:
    """Start no dashboard server, autoscaler or log relay. `ray.init` has no switch for them.

    The first is what asks cloud metadata addresses where it runs, and together they take seconds to start.
    """
    for start in UNUSED_SERVICES:
        setattr(Node, start, lambda *_, **__: None)


def resolved_address(address: str) -> str:
    """Return the address that `ray.init` would try, for minutes, whether or not a head is there."""
    return str(services.get_ray_address_from_environment(address, None)) if address == "auto" else address
