"""A random network between groups, given by a contact matrix."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqgen.checks import check_amount, check_number, precision
from eqgen.errors import EqgenError, unknown, warn
from eqgen.networks.degrees import Network, Poisson


@dataclass(frozen=True, init=False)
class Mixing(Network):
    """A random network in which a node's contacts with each group are Poisson.

    The two counts of the edges between each pair of groups are averaged, with a warning if they
    differ.

    Arguments:
        contacts: A square matrix, a DataFrame or the path of a table. Row i, column j is the mean
            number of neighbours in group j of a node in group i.
        sizes: {group: its size or share}, in the order of the rows, unless those have the groups'
            names. Or the path of a table with those two columns.

    Fields:
        groups: Their names.
        shares: Each one's share of the nodes.
    """

    contacts: tuple[tuple[float, ...], ...]
    groups: tuple[str, ...]
    shares: tuple[float, ...]

    def __init__(self, contacts: Any, sizes: Any) -> None:
        shares = checked_sizes(sizes)
        matrix = _reciprocal(_checked_contacts(contacts, [*shares]), shares)
        object.__setattr__(self, "contacts", tuple(map(tuple, matrix.tolist())))
        object.__setattr__(self, "groups", tuple(shares))
        object.__setattr__(self, "shares", tuple(shares.values()))

    @property
    def sizes(self) -> Mapping[str, float]:
        return dict(zip(self.groups, self.shares, strict=True))

    @property
    def is_unbounded(self) -> bool:
        return True

    def distribution(self) -> np.ndarray:
        return mixture([Poisson(sum(row)).distribution() for row in self.contacts], self.shares)


def contacts_among(mixing: Mixing, groups: Sequence[str]) -> np.ndarray:
    """With the groups in this order."""
    order = [*map(mixing.groups.index, groups)]
    return np.array(mixing.contacts)[np.ix_(order, order)]


def mixture(distributions: Sequence[np.ndarray], shares: Sequence[float]) -> np.ndarray:
    length = max(map(len, distributions))
    return np.array(shares) @ [np.pad(each, (0, length - len(each))) for each in distributions]


def checked_sizes(sizes: Any) -> dict[str, float]:
    """As shares of all nodes."""
    if isinstance(sizes, str | os.PathLike):
        from eqgen.networks.formats.contacts import read_sizes

        sizes = read_sizes(sizes)
    if not hasattr(sizes, "items"):
        raise EqgenError(f"Give the groups' sizes as a dict {{group: size}}, not {sizes!r}.")
    given = {
        str(name): check_amount(f"The size of group {name!r}", size) for name, size in sizes.items()
    }
    if not (total := sum(given.values())):
        raise EqgenError("The groups have no nodes. Give one a size above 0.")
    return {name: size / total for name, size in given.items()}


def _checked_contacts(contacts: Any, groups: list[str]) -> np.ndarray:
    rows = columns = None
    if isinstance(contacts, str | os.PathLike):
        from eqgen.networks.formats.contacts import read_contacts

        contacts, rows, columns = read_contacts(contacts)
    elif hasattr(contacts, "columns"):
        rows, columns = [*map(str, contacts.index)], [*map(str, contacts.columns)]
    try:
        matrix = np.array(contacts, float)
    except (TypeError, ValueError) as error:
        if type(error).__name__.startswith("Tracer"):
            raise EqgenError(
                "The contact matrix cannot be traced by JAX. Make the network outside jit, vmap "
                "and grad."
            ) from None
        raise EqgenError(
            "The contact matrix must hold numbers, with as many in every row. Give a list of rows, "
            "a DataFrame or the path of a table."
        ) from None
    if matrix.shape != (len(groups),) * 2:
        raise EqgenError(
            f"The contact matrix is {' by '.join(map(str, matrix.shape)) or 'one number'}, and "
            f"there are {len(groups)} groups. Give it a row and a column for each."
        )
    rows, columns = (x and [_spelled_as(groups, label) for label in x] for x in (rows, columns))
    # A side whose labels name no group is in the order of the other, or else of the sizes.
    rows, columns = (x if x and not {*groups}.isdisjoint(x) else None for x in (rows, columns))
    orders = []
    for labels in (rows or columns or groups, columns or rows or groups):
        for name in (name for name in groups if name not in labels):
            raise unknown("group", name, labels, "the contact matrix")
        orders.append([*map(labels.index, groups)])
    matrix = matrix[np.ix_(*orders)]
    for (i, j), value in np.ndenumerate(matrix):
        check_number(f"The number of contacts of {groups[i]!r} with {groups[j]!r}", value, low=0)
    return matrix


def _spelled_as(groups: list[str], label: str) -> str:
    """The group that this label names, in any letter case."""
    alike = [name for name in groups if name.casefold() == label.strip().casefold()]
    return alike[0] if len(alike) == 1 else label


def _reciprocal(contacts: np.ndarray, sizes: Mapping[str, float]) -> np.ndarray:
    shares, names = np.array([*sizes.values()])[:, None], [*sizes]
    ends = shares * contacts * (shares.T > 0)  # nobody meets an empty group
    averaged = (ends + ends.T) / 2
    found = averaged / np.where(shares > 0, shares, 1)
    moved = abs(averaged - shares * contacts)
    if moved.sum() > precision() * ends.sum():
        i, j = np.unravel_index(np.argmax(abs(found - contacts) * (shares > 0)), moved.shape)
        warn(
            "The contact matrix is not reciprocal: two groups count the edges between them "
            f"differently. Averaging moved {moved.sum() / (shares * contacts).sum():.2%} of the "
            f"contacts, and most those of {names[i]!r} with {names[j]!r}, from "
            f"{contacts[i, j]:.4g} to {found[i, j]:.4g}."
        )
    return found
