"""A problem's links, copied into a network in its units and its layout."""

from irs_core.solvers.joint.kernels.algebra import scaled, squared
from irs_core.solvers.joint.kernels.compiling import kernel
from irs_core.solvers.joint.kernels.network import IMAG, REAL, Network
from irs_core.solvers.joint.kernels.records import ComplexMatrix


@kernel
def set_links(
    net: Network, direct: ComplexMatrix, irs_to_rx: ComplexMatrix, tx_to_irs: ComplexMatrix, bs: float, d2d: float
) -> None:
    """Scale the antennas' columns by `bs` and the pairs' by `d2d`, and set the mean gains over random phases.

    Those are E|H[r, m]|² = |direct[r, m]|² + Σₙ |irs_to_rx[r, n]·tx_to_irs[n, m]|².
    """
    surface, first_pair_row = net.surface, net.info_users + net.energy_users
    for n in range(surface.elements):
        surface.path[REAL, n] = 0.0
        for port in range(len(surface.inward)):
            entry = scaled(bs if port < net.antennas else d2d, tx_to_irs[n, port])
            surface.inward[port, REAL, n], surface.inward[port, IMAG, n] = entry.real, entry.imag
            surface.path[REAL, n] += squared(entry) if port < net.antennas else 0.0
    for row in range(net.receivers):
        gain, own_gain, own_port = 0.0, 0.0, net.antennas + max(0, row - first_pair_row)
        for port in range(len(surface.inward)):
            net.direct[row, port] = entry = scaled(bs if port < net.antennas else d2d, direct[row, port])
            gain += squared(entry) if port < net.antennas else 0.0
        for n in range(surface.elements):
            entry = irs_to_rx[row, n]
            surface.onward[row, REAL, n], surface.onward[row, IMAG, n] = entry.real, entry.imag
            gain += squared(entry) * surface.path[REAL, n]
            own_gain += squared(entry) * squared(tx_to_irs[n, own_port]) if row >= first_pair_row else 0.0
        net.mean_gains[row] = gain if gain > 0 else 1.0
        if row >= first_pair_row:
            net.own_gains[row - first_pair_row] = d2d * d2d * own_gain + squared(net.direct[row, own_port])
