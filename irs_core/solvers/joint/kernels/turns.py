"""What turning one element by one level of phase would gain, with every other variable held."""

from irs_core.solvers.joint.kernels.ascent import Ascent
from irs_core.solvers.joint.kernels.compiling import kernel
from irs_core.solvers.joint.kernels.constraints import compute_values
from irs_core.solvers.joint.kernels.inner import inner_kernel
from irs_core.solvers.joint.kernels.network import IMAG, REAL, Network
from irs_core.solvers.joint.kernels.records import Matrix
from irs_core.solvers.joint.kernels.surface import set_element


@kernel
def score_turns(work: Ascent, level: float, gains: Matrix) -> None:
    """Fill gains[v] with the change of the Lagrangian when phase variable v alone turns down, and up, by `level`.

    x must be the point last evaluated.
    """
    net, x, line = work.net, work.x, work.line
    net.surface.held = True
    for variable in range(len(gains)):
        n, phase = variable % net.surface.theta.shape[2], x[variable]
        for way in range(3 if n < net.surface.elements else 0):
            _add_paths(net, n, -1.0)
            x[variable] = phase + (2 * way - 1) * level if way < 2 else phase
            set_element(net.surface, x, n)
            _add_paths(net, n, 1.0)
            if way < 2:
                compute_values(net, x, line.trial_values)
                for j in range(len(line.values)):
                    gains[variable, way] += work.weights[j] * (line.trial_values[j] - line.values[j])


@inner_kernel
def _add_paths(net: Network, n: int, sign: float) -> None:
    onward, inward, theta = net.surface.onward, net.surface.inward, net.surface.theta
    for row in range(len(net.channel)):
        side = net.surface.side[row]
        path = complex(sign * theta[side, REAL, n], sign * theta[side, IMAG, n])
        path *= complex(onward[row, REAL, n], onward[row, IMAG, n])
        for port in range(len(inward)):
            net.channel[row, port] += path * complex(inward[port, REAL, n], inward[port, IMAG, n])
