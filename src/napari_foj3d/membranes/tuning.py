"""The method's fitted constants. benchmarks/fit_membranes.py fits them again, on simulations."""

from typing import NamedTuple


class Ballot(NamedTuple):
    """One round of voting."""

    reach: float  # in Å
    doubtful: float  # with this support or less, a disc is dropped
    trusted: float  # with this or more, its next vote has full weight


class Tuning(NamedTuple):
    """Lengths are in Å, and angles in radians. A whole, clear sheet has a support of 1."""

    #: The standard deviation of the Gaussian under which crests are sought. More scores a little
    #: higher, and loses membranes that lie 90 Å apart; so it is not fitted.
    smoothing: float
    #: How much a crest loses for also being curved along its plane, as a particle is.
    roundness: float
    #: No direction's clutter counts as less than this share of the greatest.
    least_clutter: float
    #: The strengths, in units of the clutter, from which a crest votes, and votes in full.
    faintest: float
    strong: float
    #: Two discs agree up to this gap between their surfaces, this tilt, and this radius of bend.
    gap: float
    tilt: float
    bend: float
    ballots: tuple[Ballot, ...]
    #: At the usual sensitivity, a disc needs `enough` support in the last round, and a membrane
    #: needs this `evidence`: the sum of its discs' areas, each times its support and strength.
    enough: float
    evidence: float


TUNING = Tuning(
    smoothing=30.0,
    roundness=0.35,
    least_clutter=0.64,
    faintest=0.46,
    strong=6.9,
    gap=14.0,
    tilt=0.58,
    bend=180.0,
    ballots=(Ballot(53, 0.11, 0.33), Ballot(96, 0.042, 0.26), Ballot(110, 0.0, 1.0)),
    enough=0.15,
    evidence=160_000,
)
