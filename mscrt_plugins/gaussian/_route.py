"""Many rotations in one compiled call. On a small table, each call from Python costs more than its arithmetic."""

from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import COLLINEAR, Floats, Ints

_NOISE_AT_ONCE = 2**17


@frozen(eq=False)
class Route:
    """The fields of several `Rotation` objects, end to end, and the `order` in which they are applied.

    Row k of `bounds` (m + 1, 2) holds where rotation k starts in `involved`, `centre` and `length`, and in
    `bases` (ranks, n).
    """

    order: Ints
    bounds: Ints
    involved: Ints
    centre: Floats
    length: Floats
    bases: Floats

    def __call__(self, state: Floats, rng: Generator) -> None:
        from mscrt_plugins.gaussian._kernels import rotate_in_turn

        table = state.mT
        fields = (self.bounds, self.involved, self.centre, self.length, self.bases)
        view = table.view()
        view.flags.writeable = False
        step = max(1, _NOISE_AT_ONCE // state[:, :, 0].size)
        for start in range(0, len(self.order), step):
            order = self.order[start : start + step]
            rotate_in_turn(table, view, order, *fields, rng.standard_normal((len(order), *state.shape[:2])), COLLINEAR)
