"""The solvers of diffrax, torchsde and sdeint as schemes, run in float64 on litverify's noise.

Each needs the extra of its name. A `Scheme` stands wherever a method does: in `verify`, `convergence` and `solve`.
A solver gets the noise of whole steps. One that asks for part of a step is refused, because no finite number of a
step's integrals determines it. An option is passed on or refused, never ignored.
"""

from litverify.adapters._diffrax import diffrax
from litverify.adapters._sdeint import sdeint
from litverify.adapters._torchsde import torchsde

__all__ = ["diffrax", "sdeint", "torchsde"]
