"""Quadrature rules for the mean over the noise.

A rule is a list of nodes. Each node has a shift for every source of noise, and a weight.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from qctrl_cli.spec import Noise

Rule = list[tuple[tuple[float, ...], float]]

_MOST_POINTS, _MOST_NODES = 200, 20_000
# A source has this many points at each level of a sparse rule.
_SPARSE_POINTS = (1, 3, 5, 9, 15, 23, 35, 53, 79, 119, 179)


def product_rule(sources: Sequence[Noise], points: Sequence[int] | None = None) -> Rule:
    """Return the product of the sources' Gauss rules, with these `points` or else their own. The weights sum to 1."""
    counts = points or [source.points for source in sources]
    rules = [_gauss_rule(source, count) for source, count in zip(sources, counts, strict=True)]
    return [
        (tuple(shift for shift, _ in node), math.prod(weight for _, weight in node))
        for node in itertools.product(*rules)
    ]


def axis_rule(sources: Sequence[Noise]) -> Rule:
    """Return Stroud's rule, which is exact for cubics. It has two nodes for each source, which move only that one."""
    deviations = [source.width / (3**0.5 if source.distribution == "uniform" else 1) for source in sources]
    shifts = np.diag(deviations) * len(sources) ** 0.5
    return [(tuple(node), 0.5 / len(sources)) for node in np.vstack([shifts, -shifts]).tolist()]


def sparse_rule(sources: Sequence[Noise], level: int) -> Rule:
    """Return Smolyak's rule, which is exact up to the degree 2 · level + 1. Some of its weights are negative."""
    weights: dict[tuple[float, ...], float] = defaultdict(float)
    for total in range(max(level - len(sources) + 1, 0), level + 1):
        factor = (-1) ** (level - total) * math.comb(len(sources) - 1, level - total)
        for raised in itertools.combinations_with_replacement(range(len(sources)), total):
            points = [_SPARSE_POINTS[raised.count(source)] for source in range(len(sources))]
            for shifts, weight in product_rule(sources, points):
                weights[shifts] += factor * weight
    return list(weights.items())


def rules_to_optimize_on(sources: Sequence[Noise]) -> list[Rule]:
    """Return the rules that a search may use, from the cheapest to the spec's own. All their weights are positive."""
    own = [source.points for source in sources]
    if len(sources) < 2 or min(own) < 2:
        return [product_rule(sources)]
    products = [product_rule(sources, [min(count, most) for count in own]) for most in (3, 5, max(own))]
    by_size = {len(rule): rule for rule in (axis_rule(sources), *products)}
    return list(by_size.values())


def rules_to_verify_on(sources: Sequence[Noise]) -> Iterator[Rule]:
    """Yield ever finer rules, up to a limit on their nodes. Several sources get sparse rules, to keep them few."""
    if len(sources) == 1:
        points = _more_than(sources[0].points)
        while points <= _MOST_POINTS:
            yield product_rule(sources, [points])
            points = _more_than(points)
        return
    for level in range(1, len(_SPARSE_POINTS)):
        rule = sparse_rule(sources, level)
        yield rule
        if len(rule) * max(len(sources), 3) > _MOST_NODES:
            return


def _more_than(points: int) -> int:
    return points + max(2, points // 2)


def _gauss_rule(source: Noise, points: int) -> list[tuple[float, float]]:
    from numpy.polynomial import hermite_e, legendre

    shifts, weights = (legendre.leggauss if source.distribution == "uniform" else hermite_e.hermegauss)(points)
    return list(zip((source.width * shifts).tolist(), (weights / weights.sum()).tolist(), strict=True))
