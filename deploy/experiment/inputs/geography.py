"""Distances between places on the Earth, and groups of places."""

from collections.abc import Sequence
from math import asin, atan2, cos, degrees, hypot, radians, sin, sqrt

import numpy as np
from numpy.typing import NDArray

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""
Positions = Sequence[Position] | NDArray[np.float64]

_EARTH_RADIUS_KM = 6371.0
_BLOCK = 2_000_000
"""Pairs compared at once, which bounds the memory for a long trace."""


def distance_km(a: Position, b: Position) -> float:
    north, east = radians(b[0] - a[0]), radians(b[1] - a[1])
    chord = sin(north / 2) ** 2 + cos(radians(a[0])) * cos(radians(b[0])) * sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * asin(min(1.0, sqrt(chord)))


def distances_km(a: Positions, b: Positions) -> NDArray[np.float64]:
    """Between the positions of two long lists, pair by pair."""
    chords = np.linalg.norm(_vectors(a) - _vectors(b), axis=1)
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1)))


def centre(positions: Sequence[Position]) -> Position:
    x, y, z = _vectors(positions).sum(axis=0)
    return round(degrees(atan2(z, hypot(x, y))), 6), round(degrees(atan2(y, x)), 6)


def nearest(positions: Positions, among: Positions) -> list[int]:
    """For each position, the index of the closest of `among`."""
    closest: list[int] = _nearest(_vectors(positions), _vectors(among)).tolist()
    return closest


def group(positions: Sequence[Position], count: int) -> list[list[int]]:
    """At most `count` groups of neighbours, as indices: k-means on the sphere."""
    points = _vectors(positions)
    # Starting from groups of equal size keeps a few remote places from taking all the centres.
    labels = np.zeros(len(points), dtype=np.intp)
    for label, members in enumerate(_halves(points, np.arange(len(points)), count)):
        labels[members] = label
    for _ in range(50):
        sums = np.zeros((labels.max() + 1, 3))
        np.add.at(sums, labels, points)
        sums = sums[np.unique(labels)]
        centres = sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)
        before, labels = labels, _nearest(points, centres)
        if np.array_equal(before, labels):
            break
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _halves(
    points: NDArray[np.float64], members: NDArray[np.intp], count: int
) -> list[NDArray[np.intp]]:
    if count <= 1 or len(members) <= 1:
        return [members]
    widest = np.ptp(points[members], axis=0).argmax()
    members = members[points[members, widest].argsort(kind="stable")]
    first = count // 2
    cut = max(1, len(members) * first // count)
    return _halves(points, members[:cut], first) + _halves(points, members[cut:], count - first)


def _vectors(positions: Positions) -> NDArray[np.float64]:
    north, east = np.radians(np.array(positions, dtype=float).reshape(-1, 2)).T
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1)


def _nearest(points: NDArray[np.float64], among: NDArray[np.float64]) -> NDArray[np.intp]:
    blocks = np.array_split(points, len(points) * len(among) // _BLOCK + 1)
    return np.concatenate([(block @ among.T).argmax(axis=1) for block in blocks])
