"""The models of the hardware: the kinds of surface, and the energy harvesters.

A record's fields have the names of their keys in a grid's `[scenario]` and in a problem file.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Literal, get_args

import numpy as np

from irs_core.streams import complex_normal
from irs_core.units import Complexes, Reals, power_of, watts_from_dbm

SurfaceName = Literal["passive", "star", "active", "beyond-diagonal"]
StarMode = Literal["splitting", "switching", "coupled"]
HarvesterName = Literal["linear", "logistic"]

MOST_CONNECTIONS = 2**20  # elements × group_size, which is the size of a beyond-diagonal surface's θ
_INPUT_SHARES = np.concatenate([[0.0], np.geomspace(1e-4, 1, 400)])


@dataclass(frozen=True)
class SurfaceKind:
    """The base of every kind of surface. Its methods are those of a surface with |θₙ| = 1.

    `transmitting_receivers` stand behind the surface. They are numbered from 1, in the order of the rows of H.
    """

    name: ClassVar[str]
    amplifies: ClassVar[bool] = False  # whether |θₙ| can exceed 1
    transmits: ClassVar[bool] = False  # whether it reaches the receivers behind it
    is_diagonal: ClassVar[bool] = True  # whether each element sends only what it received itself
    transmitting_receivers: tuple[int, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        numbers = np.ravel(self.transmitting_receivers).tolist()
        if any(number < 1 or number % 1 for number in numbers) or len(set(numbers)) < len(numbers):
            raise ValueError("transmitting_receivers must be whole numbers from 1, each given once")
        object.__setattr__(self, "transmitting_receivers", tuple(map(int, numbers)))

    @property
    def is_ideal(self) -> bool:
        """Whether |θₙ| = 1 is its only rule."""
        return False

    def describe(self) -> str:
        return self.name

    def check_receivers(self, receivers: int) -> None:
        """Raise a ValueError if the surface does not fit a network with this many receivers."""
        if (last := max(self.transmitting_receivers, default=0)) > receivers:
            raise ValueError(
                f"transmitting_receivers names receiver {last}, but there are only {receivers}: "
                "count the information users from 1, then the energy users, then the D2D receivers"
            )

    def check_elements(self, elements: int) -> None:
        """Raise a ValueError if the surface cannot have this many elements."""

    def bits_fault(self, phase_bits: int) -> str | None:
        """Say why the phases cannot have this many bits, and how to mend that."""
        return None

    def sides(self, receivers: int) -> list[int]:
        """Return 1 for each receiver behind the surface, and 0 for each in front of it."""
        return [int(row + 1 in self.transmitting_receivers) for row in range(receivers)]

    def theta_shape(self, elements: int) -> tuple[int, ...]:
        return self.phase_shape(elements)

    def phase_shape(self, elements: int) -> tuple[int, ...]:
        """Return the shape of the phases that `fixed` takes."""
        return (elements,)

    def scatter(self, irs_to_rx: Complexes, theta: Complexes, sides: list[int]) -> Complexes:
        """Return irs_to_rx·Θ, (R, N): the gain from what each element receives to each row. `sides` are the rows'."""
        return irs_to_rx * theta

    def nearest(self, theta: Complexes, phasors: Complexes) -> Complexes:
        """Return the allowed θ that is nearest to `theta`, whose rounded phases are those of `phasors`."""
        return self.with_phases(theta, phasors)

    def mixed(self, theta: Complexes, rng: np.random.Generator) -> Complexes:
        """Given the θ of `fixed` for random phases, draw whatever else is random."""
        return theta

    def with_phases(self, theta: Complexes, phasors: Complexes) -> Complexes:
        """Return the allowed θ that has the phases of the unit numbers `phasors`, and moduli nearest to `theta`'s."""
        return phasors

    def fixed(self, phasors: Complexes, most_incident_w: float) -> Complexes:
        """Return θ for phases that are not optimised. All elements together receive at most `most_incident_w`."""
        return self.with_phases(phasors, phasors)

    def distance(self, theta: Complexes, allowed: Complexes) -> Reals:
        """Return how far each coefficient is from its allowed value, relative to the size of a coefficient."""
        return np.abs(theta - allowed).ravel()

    def added_noise_w(self, irs_to_rx: Complexes, theta: Complexes) -> Reals:
        """Return the noise that the surface sends to each receiver, (R,)."""
        return np.zeros(len(irs_to_rx))

    def noise_paths(self, irs_to_rx: Complexes, theta: Complexes) -> Complexes:
        """Return J, (R, N) in √W: that noise has the covariance J·Jᴴ over the rows. Without noise, J is (R, 0)."""
        return irs_to_rx[:, :0]

    def amplifier(self, tx_to_irs: Complexes, theta: Complexes) -> "FixedAmplifier | None":
        """Return the surface's output at this θ, with its limit. A surface that does not amplify has none."""
        return None


@dataclass(frozen=True)
class PassiveSurface(SurfaceKind):
    """A surface that only reflects: θₙ = β(φₙ)·exp(jφₙ). With `amplitude_min = 1` it is ideal, and β is 1."""

    name: ClassVar[str] = "passive"
    amplitude_min: float = 1.0
    amplitude_offset_rad: float = 0.43 * math.pi
    amplitude_exponent: float = 1.6

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (0 <= self.amplitude_min <= 1 and 0 < self.amplitude_exponent < math.inf):
            raise ValueError("amplitude_min must be from 0 to 1, and amplitude_exponent above 0")
        if not math.isfinite(self.amplitude_offset_rad):
            raise ValueError("amplitude_offset_rad must be a finite number")

    @property
    def is_ideal(self) -> bool:
        return self.amplitude_min == 1

    def describe(self) -> str:
        if self.is_ideal:
            return "passive and ideal"
        return f"passive, with an amplitude from {self.amplitude_min:g} to 1 that depends on the phase"

    def amplitude(self, angles_rad: Reals) -> Reals:
        """Return β(φ) = (1 − β_min)·((sin(φ − φ₀) + 1) / 2)ᵏ + β_min, entry by entry."""
        rise: Reals = ((np.sin(angles_rad - self.amplitude_offset_rad) + 1) / 2) ** self.amplitude_exponent
        return (1 - self.amplitude_min) * rise + self.amplitude_min

    def with_phases(self, theta: Complexes, phasors: Complexes) -> Complexes:
        return phasors if self.is_ideal else self.amplitude(np.angle(phasors)) * phasors

    def distance(self, theta: Complexes, allowed: Complexes) -> Reals:
        distance = np.abs(theta - allowed)
        if self.amplitude_min == 0:  # an element that absorbs everything has no phase to read
            distance[theta == 0] = 0
        return distance


@dataclass(frozen=True)
class StarSurface(SurfaceKind):
    """A surface that reflects and transmits. θ is (2, N): θ_r, then θ_t, with |θ_r|² + |θ_t|² = 1 for each element.

    `transmitting_receivers` see θ_t and the others θ_r. They are numbered from 1, in the order of the rows of H.
    With `star_mode` "splitting" that is the only rule. With "switching", each element serves only one side.
    With "coupled", an element's two phases differ by ±π/2.
    """

    name: ClassVar[str] = "star"
    transmits: ClassVar[bool] = True
    transmitting_receivers: tuple[int, ...] = field()
    star_mode: StarMode = "splitting"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.star_mode not in get_args(StarMode):
            raise ValueError(f"star_mode must be one of {', '.join(get_args(StarMode))}, not {self.star_mode!r}")

    def describe(self) -> str:
        rule = {"switching": ", each element to one side", "coupled": " with coupled phases"}.get(self.star_mode, "")
        return f"STAR, which reflects and transmits{rule}"

    def bits_fault(self, phase_bits: int) -> str | None:
        if self.star_mode == "coupled" and phase_bits == 1:
            return 'star_mode = "coupled" needs phases that differ by π/2: set phase_bits to 0, or to at least 2'
        return None

    def phase_shape(self, elements: int) -> tuple[int, ...]:
        return (2, elements)

    def scatter(self, irs_to_rx: Complexes, theta: Complexes, sides: list[int]) -> Complexes:
        scattered: Complexes = irs_to_rx * theta[np.array(sides)]
        return scattered

    def with_phases(self, theta: Complexes, phasors: Complexes) -> Complexes:
        """Return (cos ψ, sin ψ)·phasors, (2, N), which keeps each element's split ψ = atan(|θ_t| / |θ_r|).

        Switching gives each element to its stronger side. Coupling turns the phase of one side to the nearer ±π/2.
        """
        split = np.arctan2(np.abs(theta[1]), np.abs(theta[0]))
        moduli = np.array([np.cos(split), np.sin(split)])
        if self.star_mode == "switching":
            moduli = np.array([split <= np.pi / 4, split > np.pi / 4])
        if self.star_mode == "coupled":
            reflected, transmitted = phasors
            turn = np.where((transmitted * reflected.conj()).imag >= 0, 1j, -1j)
            # The phase of a side that gets next to nothing cannot be read.
            phasors = np.where(moduli[0] > 0.1, reflected, transmitted / turn) * np.array([np.ones_like(turn), turn])
        allowed: Complexes = moduli * phasors
        return allowed

    def fixed(self, phasors: Complexes, most_incident_w: float) -> Complexes:
        """Each side gets half of each element's energy or, with switching, every second element."""
        if self.star_mode == "switching":
            return np.asarray(phasors * np.eye(2)[:, np.arange(phasors.shape[1]) % 2])
        return super().fixed(phasors, most_incident_w)


@dataclass(frozen=True)
class BeyondDiagonalSurface(SurfaceKind):
    """A surface whose elements are connected in groups of G = `group_size` neighbours; by default, all in one group.

    A unitary G × G block takes the place of each group's diag(θ). If `symmetric`, the circuit is reciprocal, and each
    block equals its transpose. θ is (N, G): the blocks, one below the other.
    """

    name: ClassVar[str] = "beyond-diagonal"
    is_diagonal: ClassVar[bool] = False
    group_size: int | None = None
    symmetric: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.group_size is not None:
            if self.group_size < 1 or self.group_size % 1:
                raise ValueError("group_size must be a whole number from 1")
            object.__setattr__(self, "group_size", int(self.group_size))
        if self.symmetric not in (True, False):
            raise ValueError("symmetric must be true or false")

    def describe(self) -> str:
        groups = f"in groups of {self.group_size}" if self.group_size else "fully connected"
        return f"beyond-diagonal, {groups}, {'' if self.symmetric else 'not '}symmetric"

    def check_elements(self, elements: int) -> None:
        _, size = self.theta_shape(elements)
        if elements % size:
            raise ValueError(f"group_size = {size} must divide the {elements} elements: change it, or irs_elements")
        if elements * size > MOST_CONNECTIONS:
            raise ValueError(
                f"group_size × the elements is {elements * size:,}, and the limit is {MOST_CONNECTIONS:,}: "
                "lower group_size or irs_elements"
            )

    def bits_fault(self, phase_bits: int) -> str | None:
        return f'phase_bits must be 0 with surface = "{self.name}", whose blocks are continuous' if phase_bits else None

    def theta_shape(self, elements: int) -> tuple[int, int]:
        return elements, self.group_size or max(elements, 1)

    def scatter(self, irs_to_rx: Complexes, theta: Complexes, sides: list[int]) -> Complexes:
        blocks = _blocks(theta)
        by_group = irs_to_rx.reshape(len(irs_to_rx), *blocks.shape[:2]).swapaxes(0, 1)
        return (by_group @ blocks).swapaxes(0, 1).reshape(irs_to_rx.shape)

    def nearest(self, theta: Complexes, phasors: Complexes) -> Complexes:
        """The unitary matrix that is nearest to U·S·Vᴴ is U·Vᴴ."""
        blocks = _blocks(np.where(np.isfinite(theta), theta, 0))
        left, _, right = np.linalg.svd(blocks + blocks.swapaxes(1, 2) if self.symmetric else blocks)
        allowed: Complexes = (left @ right).reshape(theta.shape)
        return allowed

    def with_phases(self, theta: Complexes, phasors: Complexes) -> Complexes:
        """Return diagonal blocks, in which no element passes anything to another."""
        elements, size = self.theta_shape(len(theta))
        return np.eye(size)[np.arange(elements) % size] * (phasors if phasors.ndim == 2 else phasors[:, None])

    def mixed(self, theta: Complexes, rng: np.random.Generator) -> Complexes:
        """Draw each block uniformly: as U·D, or as U·D·Uᵀ if it is symmetric, for a uniform unitary U."""
        if theta.shape[1] == 1:
            return theta
        left, _, right = np.linalg.svd(_blocks(complex_normal(rng, theta.size).reshape(theta.shape)))
        unitary = left @ right
        blocks: Complexes = unitary @ _blocks(theta)
        return (blocks @ unitary.swapaxes(1, 2) if self.symmetric else blocks).reshape(theta.shape)


def _blocks(theta: Complexes) -> Complexes:
    """Return a beyond-diagonal θ, (N, G), as a stack of blocks, (N / G, G, G)."""
    elements, size = theta.shape
    return theta.reshape(elements // size, size, size)


@dataclass(frozen=True)
class ActiveSurface(SurfaceKind):
    """Each element adds the noise σ_v² = `irs_noise_dbm` to what it receives, and multiplies both by θₙ.

    The power that leaves the surface, averaged over time, is at most `irs_power_dbm`.
    """

    name: ClassVar[str] = "active"
    amplifies: ClassVar[bool] = True
    irs_power_dbm: float
    irs_noise_dbm: float
    amplitude_max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (math.isfinite(self.irs_power_dbm) and math.isfinite(self.irs_noise_dbm)):
            raise ValueError("irs_power_dbm and irs_noise_dbm must be finite numbers")
        if not self.amplitude_cap > 0:
            raise ValueError("amplitude_max must be above 0")

    @property
    def power_w(self) -> float:
        return watts_from_dbm(self.irs_power_dbm)

    @property
    def noise_w(self) -> float:
        return watts_from_dbm(self.irs_noise_dbm)

    @property
    def amplitude_cap(self) -> float:
        return math.inf if self.amplitude_max is None else self.amplitude_max

    def describe(self) -> str:
        cap = "" if self.amplitude_max is None else f", with amplitudes up to {self.amplitude_max:g}"
        return (
            f"active, sending at most {self.irs_power_dbm:g} dBm "
            f"and adding {self.irs_noise_dbm:g} dBm of noise at each element{cap}"
        )

    def with_phases(self, theta: Complexes, phasors: Complexes) -> Complexes:
        allowed: Complexes = np.minimum(np.abs(theta), self.amplitude_cap) * phasors
        return allowed

    def fixed(self, phasors: Complexes, most_incident_w: float) -> Complexes:
        """All elements get the largest amplitude that no transmission can overload: a² = P_A / (incident + N·σ_v²)."""
        if not phasors.size:
            return phasors
        amplitude = math.sqrt(self.power_w / (most_incident_w + phasors.size * self.noise_w))
        return min(amplitude, self.amplitude_cap) * phasors

    def distance(self, theta: Complexes, allowed: Complexes) -> Reals:
        distance: Reals = np.abs(theta - allowed) / (np.abs(allowed).max(initial=0) or 1.0)
        return distance

    def added_noise_w(self, irs_to_rx: Complexes, theta: Complexes) -> Reals:
        """Receiver r gets σ_v²·Σₙ |irs_to_rx[r, n]·θₙ|²."""
        return self.noise_w * (power_of(irs_to_rx) @ power_of(theta))

    def noise_paths(self, irs_to_rx: Complexes, theta: Complexes) -> Complexes:
        return math.sqrt(self.noise_w) * irs_to_rx * theta

    def amplifier(self, tx_to_irs: Complexes, theta: Complexes) -> "FixedAmplifier":
        """Return the limit mean ‖diag(θ)·tx_to_irs·x‖² + σ_v²·‖θ‖² ≤ P_A, in W, for this θ."""
        return FixedAmplifier(theta[:, None] * tx_to_irs, self.noise_w * float(power_of(theta).sum()), self.power_w)


@dataclass(frozen=True, eq=False)
class FixedAmplifier(SurfaceKind):
    """What remains of an active surface once θ is set: the mean of ‖gains·x‖², plus `noise_w`, is at most `power_w`.

    x is what the M antennas and the K D2D transmitters send, in √W.
    """

    name: ClassVar[str] = "fixed amplifier"
    gains: Complexes  # (N, M + K), diag(θ)·tx_to_irs
    noise_w: float
    power_w: float

    __eq__, __hash__ = object.__eq__, object.__hash__

    def amplifier(self, tx_to_irs: Complexes, theta: Complexes) -> "FixedAmplifier":
        return self


@dataclass(frozen=True, kw_only=True)
class SlackAmplifier(PassiveSurface):
    """What remains of an active surface whose limit nothing can break. Its output only counts as power."""

    output: FixedAmplifier

    def amplifier(self, tx_to_irs: Complexes, theta: Complexes) -> FixedAmplifier:
        return self.output


IDEAL_SURFACE = PassiveSurface()
SURFACES: dict[str, type[SurfaceKind]] = {
    kind.name: kind for kind in (PassiveSurface, StarSurface, ActiveSurface, BeyondDiagonalSurface)
}


@dataclass(frozen=True)
class LinearHarvester:
    """The received power P gives the harvest η·P, where η is the problem's `harvest_efficiency`."""

    name: ClassVar[str] = "linear"

    def harvested_w(self, received_w: Reals, time: float, efficiency: float) -> Reals:
        """Return the mean harvest tₑ·η·P in W, for each received power P. The energy slot has the share tₑ = `time`."""
        return time * efficiency * received_w

    def most_efficiency(self, most_received_w: float, efficiency: float) -> float:
        """Bound the output over the input, for inputs up to `most_received_w`."""
        return efficiency


@dataclass(frozen=True)
class LogisticHarvester:
    """The received power P gives M·(s(P) − s(0)) / (1 − s(0)), with s(P) = 1 / (1 + exp(−a·(P − b))).

    That equals M·(1 − exp(−a·P))·s(P), which keeps its precision for a weak input.
    """

    name: ClassVar[str] = "logistic"
    harvest_saturation_w: float = 0.02  # M
    harvest_steepness_per_w: float = 150.0  # a
    harvest_midpoint_w: float = 0.014  # b

    def __post_init__(self) -> None:
        if not (0 < self.harvest_saturation_w < math.inf and 0 < self.harvest_steepness_per_w < math.inf):
            raise ValueError("harvest_saturation_w and harvest_steepness_per_w must be finite and above 0")
        if not 0 <= self.harvest_midpoint_w < math.inf:
            raise ValueError("harvest_midpoint_w must be finite and at least 0")

    def harvested_w(self, received_w: Reals, time: float, efficiency: float) -> Reals:
        """Return the mean harvest tₑ·M·(1 − exp(−a·P))·s(P) in W, for each received power P. `efficiency` is unused."""
        return time * self.harvest_saturation_w * self._onset(received_w) * self._sigmoid(received_w)

    def most_efficiency(self, most_received_w: float, efficiency: float) -> float:
        """(1 − exp(−a·P)) / P falls and s(P) rises, so each interval of P takes the first at its left end."""
        inputs_w = max(most_received_w, 1e-100) * _INPUT_SHARES
        falling = np.concatenate([[self.harvest_steepness_per_w], self._onset(inputs_w[1:-1]) / inputs_w[1:-1]])
        return self.harvest_saturation_w * float((falling * self._sigmoid(inputs_w[1:])).max())

    def most_excess(self) -> tuple[float, float] | None:
        """If the curve ever gives more than it gets, return the input and the output in W where that is worst."""
        inputs_w = self.harvest_saturation_w * _INPUT_SHARES[1:]
        outputs_w = self.harvested_w(inputs_w, 1.0, 1.0)
        worst = (outputs_w / inputs_w).argmax()
        return (inputs_w[worst], outputs_w[worst]) if outputs_w[worst] > inputs_w[worst] else None

    def _onset(self, received_w: Reals) -> Reals:
        return -np.expm1(-self.harvest_steepness_per_w * received_w)

    def _sigmoid(self, received_w: Reals) -> Reals:
        return np.exp(-np.logaddexp(0, self.harvest_steepness_per_w * (self.harvest_midpoint_w - received_w)))


Harvester = LinearHarvester | LogisticHarvester

LINEAR_HARVESTER = LinearHarvester()
HARVESTERS: dict[str, type[Harvester]] = {"linear": LinearHarvester, "logistic": LogisticHarvester}
