"""The assignment problem. SciPy solves it too, but importing SciPy takes as long as a small search."""

import numpy as np

_NOBODY = -1


def best_assignment(gains: np.ndarray) -> np.ndarray:
    """Give each row of a square matrix a column of its own, so that the sum of their entries is greatest.

    This is the Hungarian method. The rows join one by one, each along the cheapest chain of rows that make way for
    it. Prices on the rows and columns keep the cost of each link from being negative, as Dijkstra's search needs.
    Ties fall as in SciPy's `linear_sum_assignment`, by which earlier releases labelled the states of equal qubits.
    """
    favourites = gains.argmax(axis=1)
    if len(set(favourites)) == len(favourites):
        return favourites
    size, costs = len(gains), -gains
    row_prices, column_prices = np.zeros(size), np.zeros(size)
    column_of, row_of = np.full(size, _NOBODY), np.full(size, _NOBODY)
    for newcomer in range(size):
        distances, reached_from = np.full(size, np.inf), np.full(size, _NOBODY)
        unseen, passed = np.arange(size)[::-1], []
        row, distance = newcomer, 0.0
        while True:
            through_row = distance + costs[row, unseen] - row_prices[row] - column_prices[unseen]
            is_nearer = through_row < distances[unseen]
            distances[unseen[is_nearer]], reached_from[unseen[is_nearer]] = through_row[is_nearer], row
            distance = distances[unseen].min()
            nearest = np.flatnonzero(distances[unseen] == distance)
            if len(free := nearest[row_of[unseen[nearest]] == _NOBODY]):
                column = unseen[free[-1]]
                break
            passed.append(unseen[nearest[0]])
            row = row_of[passed[-1]]
            unseen[nearest[0]] = unseen[-1]
            unseen = unseen[:-1]

        row_prices[newcomer] += distance
        row_prices[row_of[passed]] += distance - distances[passed]
        column_prices[passed] -= distance - distances[passed]
        while column != _NOBODY:  # back along the chain, to the newcomer
            row = row_of[column] = reached_from[column]
            column_of[row], column = column, column_of[row]
    return column_of
