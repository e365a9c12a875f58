"""The local sums of sorted queries, at a cost that does not depend on the window's width.

On each piece of the weight, the sums are combinations of the power sums of a range of sites. A
*group* of neighbouring queries takes those about one centre: the tree gives them once, and
running sums add and remove the few sites that cross the piece's ends. The combining is vectorised
over the group.

Running sums cancel when a heavy cluster passes an edge. So each sum comes with a bound on its
rounding, and the solver hands back any query that the bound does not vouch for.
"""

from skmls._typing import Array
from skmls.engines.line.combine import add_piece
from skmls.engines.line.moments import Frame, Moments
from skmls.engines.line.powers import run_powers
from skmls.engines.line.state import CROSSING, GROUP, Group, Pieces
from skmls.engines.line.windows import first_beyond
from skmls.local.compiling import entry, inlined
from skmls.local.sums import Sums

_DRIFT = 0.3  # how far a piece may move within a group, in its own widths


@entry
def sweep(
    moments: Moments, pieces: Pieces, queries: Array, radii: Array, group: Group, out: Sums
) -> None:
    """Add each query's sums to `out`, in offsets of its own radius."""
    first, drift = 0, _DRIFT / abs(pieces.slope[0])
    while first < len(queries):
        stop = first + 1
        while stop < min(first + GROUP, len(queries)) and (
            queries[stop] - queries[first] + abs(radii[stop] - radii[first]) <= drift * radii[first]
        ):
            stop += 1
        stop = first + _find_ends(
            moments.x, pieces.edges, queries[first:stop], radii[first:], group
        )
        for piece in range(len(pieces.start)):
            if group.most[piece + 1] > group.least[piece]:
                frame = _choose_frame(moments.x, piece, queries[first:stop], radii[first:], group)
                extent = run_powers(moments, piece, frame, stop - first, group)
                add_piece(pieces, piece, extent, group, out, (first, stop))
        first = stop


@inlined
def _find_ends(x: Array, edges: Array, queries: Array, radii: Array, group: Group) -> int:
    """Set the pieces' ends, and return how many queries have few enough sites crossing them."""
    count = len(queries)
    for edge in range(len(edges)):
        ends = group.ends[edge]
        site = ends[0]
        for i in range(count):
            ends[i] = site = first_beyond(x, queries[i], edges[edge] * radii[i], site)
            if abs(site - ends[0]) > CROSSING // 2:
                count = i
                break
    for edge in range(len(edges)):
        least = most = group.ends[edge, 0]
        for i in range(count):
            least, most = min(least, group.ends[edge, i]), max(most, group.ends[edge, i])
        group.least[edge], group.most[edge] = least, most
    return count


@inlined
def _choose_frame(x: Array, piece: int, queries: Array, radii: Array, group: Group) -> Frame:
    """Return the variable v for a piece, and relate each query's u to it."""
    low, high = group.least[piece], group.most[piece + 1]
    # The median site lies in any cluster that dominates the piece, whose powers then stay small.
    centre = x[(low + high) // 2]
    reach = max(centre - x[low], x[high - 1] - centre, 1e-30 * radii[0], 1e-300)
    for i in range(len(queries)):
        group.slope[i], group.shift[i] = reach / radii[i], (centre - queries[i]) / radii[i]
    return Frame(centre, 1.0 / reach)
