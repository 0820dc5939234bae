"""A problem as the kernels see it: its data, the layout of its variables and functions, and one point's values.

docs/explanation/joint-solver.md derives the formulation. Receivers are rows, as in `Problem`. Sources are what a
receiver can hear: the information beams, then the energy beams, then the D2D transmitters. Ports are the M antennas and
the K D2D transmitters. The noise and each power budget are 1.

The variables x are the surface's, a logit for each slot's time, each source's log power, and each beam group's own.
"""

from irs_core.solvers.joint.kernels.records import (
    Array3,
    Array4,
    ComplexMatrix,
    ComplexVector,
    IndexMatrix,
    Indices,
    Matrix,
    Record,
    Vector,
)

FIXED, SPLIT, AMPLIFIED = range(3)  # an element's amplitude: on a passive surface, a STAR one and an active one
PHASE, AMPLITUDE = range(2)  # the kinds of variable that an element has
REAL, IMAG, STIFFNESS = range(3)  # planes


class Surface(Record):
    """Row r of the channel is direct[r] + Σₙ onward[r, n]·θ[side[r], n]·inward[:, n].

    A STAR surface has two sides. So has an active one: its second side holds the gains |θₙ|², and serves one more row
    for each port, with onward = conj(inward) / budget. Those rows of the channel are the matrix Q, with which a
    transmitted vector u makes the surface emit the share uᴴQu of its budget.

    Complex numbers are split into a real and an imaginary plane, and the N elements are padded to a multiple of four.
    """

    elements: int
    amplitude: int  # FIXED, SPLIT or AMPLIFIED
    phased_sides: int  # the sides that have phases of their own
    variables: int
    held: int  # whether the channel stays as it was last formed
    log_amplitude_max: float
    dip_floor: float  # β_min, φ₀ and k of the phase-dependent amplitude
    dip_offset: float
    dip_steepness: float
    side: Indices
    onward: Array3  # (rows, 2, N)
    inward: Array3  # (ports, 2, N)
    noise_paths: Matrix  # (R + 1, N): an element's noise at each receiver, and at the output, for a gain of 1
    theta: Array3  # (sides, 2, N)
    tangents: Array4  # (kinds, sides, 3, N): θ's derivative by a variable, and the modulus of its second derivative
    slopes: Array4  # (functions, sides, 2, N): c, such that a function changes by 2·Re Σ c·dθ
    path: Matrix  # scratch, (2, N)


class BeamGroup(Record):
    """Beams uₗ = B⁻¹ Σⱼ cₗⱼ aⱼᴴ, where B = I + Σₛ λₛ aₛᴴaₛ + μQ; j runs over `targets` and s over `avoided`."""

    slot: int
    first_source: int
    weights_at: int  # where log λ starts in x; log μ follows, if the surface is active
    mixing_at: int  # where the pairs (Re c, Im c) start in x; −1 if c is the identity
    targets: Indices
    avoided: Indices
    rows: Indices  # all who hear these beams
    leak_shares: Matrix  # (R, beams): the share of a beam's power that counts at a receiver; 1 in the true problem
    weights: Vector  # λ, then μ
    mixing: ComplexMatrix  # c, (beams, targets)
    factor: ComplexMatrix  # of B, (M, M)
    beams: ComplexMatrix  # u, (beams, M)
    inverse_norms: Vector  # 1 / ‖uₗ‖²
    amplitudes: ComplexMatrix  # aᵣuₗ, (R, beams)
    loads: ComplexMatrix  # Quₗ, (beams, M)
    solved_beams: ComplexMatrix  # B⁻¹uₗ, (beams, M)
    solved_row: ComplexVector  # scratch
    psi: ComplexVector  # scratch


class Goal(Record):
    """Every objective but the least rate is f = κ·log Σᵢ wᵢRᵢ − log(c₁·P + c₂·S + c₀).

    P is the base station's mean power and S an active surface's, each as a share of its budget.
    """

    rate_exponent: float  # κ
    power_cost: float  # c₁
    surface_cost: float  # c₂
    fixed_cost: float  # c₀
    user_weights: Vector


class Functions(Record):
    """Where each kind of function starts among the values. The least of the first `goals` is maximised."""

    goals: int
    first_receiver: int  # information users have functions only under the max-min objective or a rate floor
    receivers_at: int  # 1 if the `Goal` comes before them, else 0
    mean_power_at: int
    energy_power_at: int
    beam_powers_at: int
    pair_powers_at: int
    surface_power_at: int


class Network(Record):
    antennas: int
    info_users: int
    energy_users: int
    receivers: int
    pairs: int
    first_pair: int  # among the sources
    times_at: int
    powers_at: int
    amplified: int  # whether the surface is active, even if its θ is fixed
    pair_budget_slot: int  # the slot over which a pair may spend its whole budget; −1 if none
    harvester_steepness: float  # a and b of a logistic harvester; a is 0 for a linear one
    harvester_threshold: float
    functions: Functions
    goal: Goal
    surface: Surface
    info: BeamGroup
    energy: BeamGroup
    direct: ComplexMatrix
    fixed_noise: Vector  # (R + 1,): the part of `noise` that no variable changes
    mean_gains: Vector  # E‖aᵣ‖² over random phases: the unit of λ and c
    own_gains: Vector  # the same for each pair's own link
    null_gains: Vector  # a beam that reaches a receiver with less gain than this has an exact null there
    floors: Vector  # each receiver's threshold
    wanted: Indices  # the source that each receiver decodes; −1 for an energy user
    slot_used: Indices
    active: IndexMatrix  # (slots, sources): who transmits when
    # The point last evaluated. Row R of `noise` and `received` is what an active surface emits, over its budget.
    channel: ComplexMatrix
    noise: Vector
    times: Vector
    powers: Vector
    received: Matrix  # (R + 1, sources)
    interference: Matrix  # with the noise, (R + 1, slots); all that arrives, if nothing is decoded
    slot_rates: Matrix  # ln(1 + SINR), (R, slots)
    totals: Vector  # each receiver's rate in nats, or its harvest
    sum_rate: float
    cost: float  # c₁·P + c₂·S + c₀ of the `Goal`
    info_power: float
    energy_power: float
    mean_power: float
    # Its derivatives, (functions, variables):
    jacobian: Matrix
    stiffness: Matrix
    # Derivatives of one function, by:
    by_received: Vector
    by_noise: Vector
    by_log_time: Vector
    by_channel: ComplexMatrix
