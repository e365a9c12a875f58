"""The named tuples that the scattered engine's compiled code works on."""

from typing import NamedTuple

from skmls._typing import Array
from skmls.engines.scattered.search import Cloud, Found
from skmls.engines.scattered.window import Rule
from skmls.local.floor import Floor
from skmls.local.rows import Rows
from skmls.local.solve import System
from skmls.local.terms import Terms
from skmls.local.weights import Weight


class Samples(NamedTuple):
    """What is known at the sites, in the tree's order."""

    values: Array  # (targets, sites)
    weight: Array
    evenly_weighted: bool
    basis: Array  # (terms, sites) of the user's basis; no rows for polynomials
    repeated: bool  # a site may occur more than once in a window


class Model(NamedTuple):
    """Everything that is the same for all queries."""

    cloud: Cloud
    samples: Samples
    rule: Rule
    weight: Weight
    free_unit: Array
    terms: Terms
    strengths: Array  # of the penalty; empty if there is none
    floor: Floor
    quick: bool  # try the normal equations first


class Batch(NamedTuple):
    """Some queries. Arrays that do not apply are empty."""

    points: Array
    amount: Array  # what each moving window must hold
    own: Array  # the training site that each query is
    leave_out: bool
    wanted: int  # the term whose coefficient is the value
    basis: Array  # (queries, terms) of the user's basis
    given: Array  # (queries, sites) of the user's kernel
    measure_only: bool  # stop once the window is known


class Results(NamedTuple):
    """Room for the batch's results. What is not wanted is empty."""

    value: Array
    status: Array
    radius: Array
    size: Array  # the number of sites in each window
    variance: Array
    leverage: Array
    gradient: Array
    shape_start: Array  # where each query's coefficients start in the next two
    shape_site: Array
    shape: Array
    floor_shape: Array  # (queries, floor rows)


class Room(NamedTuple):
    """Scratch space."""

    found: Found
    rows: Rows
    system: System
    solution: Array  # (terms,)
    per_unit: Array  # (features,): turns differences in X into this window's offsets
    merged: Array  # (training sites,) of zeros, to add up the coefficients of repeats


class Fit(NamedTuple):
    """Where a window's rows are, once it is solved."""

    sites: int  # the rows up to here are sites,
    floor: int  # then up to here the floor's,
    rows: int  # and up to here the penalty's
    orthogonal: bool
