"""Making walls of the labelled curves that lie between cells."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nssim.mesh.curves import STRAIGHT, Curves, bends_at
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import pluralise, short_list
from nssim.mesh.regions import aliases_of, inherited_regions
from nssim.mesh.seams import seam_edges
from nssim.mesh.topology import connected_pieces, fans, last_sides
from nssim.support.arrays import Bools, Ints, offsets_of
from nssim.support.errors import InputError
from nssim.support.numerics.graphs import connected_components
from nssim.support.numerics.interval import lobatto


def inner_labels(mesh: Mesh) -> list[str]:
    """The labels that have an edge between two cells."""
    inner = _is_inner(mesh)
    return [name for name in mesh.labels if inner[_edges_of(mesh, name)].any()]


def with_walls(mesh: Mesh, names: Iterable[str], open_names: Iterable[str]) -> Mesh:
    """The mesh in which the named curves between cells are boundaries.

    A curve with fluid on both sides becomes a wall of no thickness, with both faces under its
    name. Cells that the curves enclose, or cut off from the fluid, are dropped.

    Args:
        names: labels or tags. A label without an edge between two cells changes nothing.
        open_names: the other boundaries that have a condition. The fluid is the one piece that
            touches them all or, if there are none, the one that touches the outline.

    Raises:
        InputError: if there is no such piece, or more than one.
    """
    names = [mesh.aliases.get(name, name) for name in names]
    inner = inner_labels(mesh)
    walls = [name for name in dict.fromkeys(names) if name in inner]
    if not walls:
        return mesh
    others = [mesh.aliases.get(name, name) for name in open_names]
    others = [name for name in others if name not in walls and name in mesh.boundaries]

    mesh = _with_lone_edges_halved(mesh.as_given(), _wall_edges(mesh, walls))
    is_wall = _wall_edges(mesh, walls)
    fluid = _fluid_cells(mesh, _pieces_between(mesh, is_wall), walls, others)
    quoted = short_list([f"'{name}'" for name in walls])
    note = f"Made a wall of {quoted}."
    if not fluid.all():
        dropped = pluralise(int((~fluid).sum()), "cell")
        note = f"Made a wall of {quoted}, and dropped the {dropped} behind it."
    return replace(_cut_along_walls(mesh, is_wall, fluid), notes=(*mesh.notes, note))


def _is_inner(mesh: Mesh) -> Bools:
    """(edges,) whether each edge lies between two cells."""
    inner = np.ones(len(mesh.edges), dtype=bool)
    inner[mesh.boundary_edges] = False
    return inner


def _edges_of(mesh: Mesh, name: str) -> Ints:
    edges = mesh.find_edges(mesh.labels[name])
    return edges[edges >= 0]


def _wall_edges(mesh: Mesh, walls: list[str]) -> Bools:
    """(edges,) whether each edge lies between two cells and carries one of these labels."""
    labelled = np.zeros(len(mesh.edges), dtype=bool)
    for name in walls:
        labelled[_edges_of(mesh, name)] = True
    return labelled & _is_inner(mesh)


def _pieces_between(mesh: Mesh, is_wall: Bools) -> Ints:
    """(cells,) the piece of each cell between walls. A solid joins the cells across its seams."""
    piece = connected_pieces(mesh, is_wall)
    one, other = piece[mesh.cells_at(seam_edges(mesh).T)]
    return connected_components(int(piece.max()) + 1, one, other)[piece] if len(one) else piece


def _fluid_cells(mesh: Mesh, piece: Ints, walls: list[str], others: list[str]) -> Bools:
    """(cells,) whether each cell lies in the piece that is the fluid."""
    if not piece.any():
        return piece == 0
    wanted = [mesh.boundaries[name] for name in others] or [_outline(mesh)]
    edge_piece = piece[mesh.corner_cell[mesh.edge_corner]]
    candidates = set.intersection(*(set(edge_piece[edges].tolist()) for edges in wanted))
    if len(candidates) == 1:
        return piece == candidates.pop()
    marks = "every boundary with a condition" if others else "the outline"
    raise InputError(
        f"the walls along {short_list([repr(name) for name in walls])} cut the mesh into "
        f"{piece.max() + 1} pieces, and it is not clear which is the fluid: "
        f"{len(candidates) or 'none'} of them touch {marks}"
        f"{f' ({short_list(others)})' if others else ''}. Give conditions only to boundaries of "
        "the fluid, one of which no other piece touches, or mesh the fluid alone."
    )


def _outline(mesh: Mesh) -> Ints:
    """The edges of the outer boundary loop."""
    edges = mesh.boundary_edges
    loop = mesh.chains(edges)
    leftmost = mesh.points[mesh.edges[edges, 0], 0].argmin()
    return edges[loop == loop[leftmost]]


def _with_lone_edges_halved(mesh: Mesh, is_wall: Bools) -> Mesh:
    """A wall of one edge has only its two tips, so it gets a middle node that can be doubled."""
    barriers = mesh.edges[is_wall | ~_is_inner(mesh)]
    meeting = np.bincount(barriers.ravel(), minlength=len(mesh.points))
    lone = np.flatnonzero(is_wall & (meeting[mesh.edges] == 1).all(axis=1))
    if not len(lone):
        return mesh
    middle = np.full(len(mesh.edges), -1)
    middle[lone] = len(mesh.points) + np.arange(len(lone))

    def halved(edges: Ints) -> Ints:
        """(n, 2) the edges that stay whole, then the first halves, then the second."""
        split = edges[middle[edges] >= 0]
        first = np.column_stack([mesh.edges[split, 0], middle[split]])
        second = np.column_stack([middle[split], mesh.edges[split, 1]])
        return np.concatenate([mesh.edges[edges[middle[edges] < 0]], first, second])

    is_split = middle[mesh.curved_edges] >= 0
    fractions = lobatto(mesh.curves.degree)[0]
    bends = [mesh.bends[~is_split]]
    for half in (fractions / 2, (1 + fractions) / 2):
        bends.append(Curves.through(lone, bends_at(mesh.bends[is_split], half)).bends)

    corners = np.flatnonzero(middle[mesh.corner_edge] >= 0)
    gained = np.bincount(mesh.corner_cell[corners], minlength=mesh.cells)
    return replace(
        mesh,
        points=np.concatenate([mesh.points, mesh.points_on(lone, np.array([0.5]))[:, 0]]),
        offsets=offsets_of(mesh.sides + gained),
        vertices=np.insert(mesh.vertices, corners + 1, middle[mesh.corner_edge[corners]]),
        labels={name: halved(_edges_of(mesh, name)) for name in mesh.labels},
        curves=Curves(halved(mesh.curved_edges), np.concatenate(bends)),
    )


def _cut_along_walls(mesh: Mesh, is_wall: Bools, fluid: Bools) -> Mesh:
    """The `fluid` cells, with a node for each fan of them round a node of a wall."""
    kept = fluid[mesh.corner_cell]
    on_wall = np.isin(mesh.vertices, mesh.edges[is_wall])
    fan = np.where(on_wall, fans(mesh, is_wall), 0)
    keys = mesh.vertices * len(mesh.vertices) + fan
    distinct, vertices = np.unique(keys[kept], return_inverse=True)
    node = np.full(len(mesh.vertices), -1)
    node[kept] = vertices

    # Each old edge is kept as its first side, its second side, both or neither.
    first, second = mesh.edge_corner, last_sides(mesh)
    has_first = kept[first]
    has_second = kept[second] & is_wall

    def sides(edges: Ints) -> Ints:
        corners = np.append(first[edges[has_first[edges]]], second[edges[has_second[edges]]])
        return np.column_stack([node[corners], node[mesh.next_corner[corners]]])

    labels = {name: sides(_edges_of(mesh, name)) for name in mesh.labels}
    labels = {name: pairs for name, pairs in labels.items() if len(pairs)}
    curved = mesh.curved_edges
    bends = np.concatenate([mesh.bends[has_first[curved]], mesh.bends[has_second[curved], ::-1]])
    regions = inherited_regions(mesh.regions, np.flatnonzero(fluid))
    return replace(
        mesh,
        points=mesh.points[distinct // len(mesh.vertices)],
        offsets=offsets_of(mesh.sides[fluid]),
        vertices=vertices,
        labels=labels,
        aliases={tag: name for tag, name in mesh.aliases.items() if name in labels},
        curves=Curves(sides(curved), bends) if len(bends) else STRAIGHT,
        regions=regions,
        region_aliases=aliases_of(mesh.region_aliases, regions),
    )
