"""The value of each unknown at a start that has kinds of edge, weights or groups."""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.closures.notation import Counted, Name
from eqgen.codegen.runtime import classes, layer_sums, log_arrangements, positions
from eqgen.codegen.stacks import runs_of
from eqgen.declare.process import Process
from eqgen.systems.entries import axes_of
from eqgen.systems.joint import Rows, as_table, makeup


class DrawnInGroups(NamedTuple):
    """States are drawn at random in each group. Arrays without groups have them for one."""

    sizes: Any  # [group]; a number if the unknowns have no axis for groups
    degree_shares: Any  # [group, row], within the group
    degrees: Any  # [row, kind]: that in the kind's layer
    kinds: Any  # as in a `Makeup`
    ends: Any
    reverse: Any
    n: Any
    degree_of: Any
    log_arrangements: Any

    def state(
        self, unknowns: tuple[Name, ...], shares: Any, mean_degree: Any, stacked: bool = False
    ) -> tuple[Any, ...]:
        sizes, p, degrees, kinds, ends, reverse, n, degree_of, ways = map(jnp.asarray, self)
        shares = shares.reshape(sizes.size, -1)
        nodes, all_ends = sizes.reshape(-1, 1) * shares, ends.sum(2, keepdims=True)
        # [group, row, kind, state]: the chance that a neighbour in the kind's layer is of these.
        met = jnp.moveaxis(ends / jnp.where(all_ends > 0, all_ends, 1) @ shares, 0, 1)
        chances = kinds[..., None] * met[:, None]
        if len(n):
            logs = jnp.where(chances > 0, jnp.log(jnp.where(chances > 0, chances, 1)), -1e4)
            logs = logs.reshape(*p.shape, -1)[:, degree_of]
            neighbors = p[:, degree_of] * jnp.exp(ways + (n * logs).sum(2))

        def value(like: Counted, kind: Any, s: Any = 0, r: Any = 0) -> jax.Array:
            by_group = ends[kind] * shares[:, s, None] * shares[:, r]
            match like.what, like.by:
                case "mean degree", by:
                    contacts = ends[kind] / jnp.where(sizes > 0, sizes, 1).reshape(-1, 1)
                    return contacts if by else contacts[:, 0]
                case "nodes", ():
                    return nodes[:, s]
                case "nodes", (axis,):
                    return nodes[:, s, None] * (p if axis == "degree" else neighbors)
                case "edges", ():
                    return by_group[:, 0] / (1 + ((s == r) & (reverse[kind] == kind)))
                case "ends", ("degree",):
                    return nodes[:, s, None] * p * degrees[:, kind] * chances[:, :, kind, r]
                case "ends" | "mixing", ("group",):
                    return by_group
            raise AssertionError(f"No start is known for {like}.")

        runs = []
        for _, run in itertools.groupby((x.counted for x in unknowns), lambda x: (x.what, x.by)):
            like, *_ = counted = [*run]
            numbers = np.array([(each.kind, *each.states) for each in counted])
            found = jax.vmap(lambda own, like=like: value(like, *own))(numbers)
            runs.append(found if sizes.ndim else found[:, 0])
        if not stacked:
            return tuple(part for run in runs for part in run)
        tables = runs[len(runs) - bool(runs_of(unknowns)[1:]) :]
        return jnp.concatenate(runs[: len(runs) - len(tables)]), *tables


def drawn_in_groups(process: Process, unknowns: tuple[Name, ...], rows: Rows) -> DrawnInGroups:
    slots, table = process.split.slots, as_table(rows)
    nodes, kinds, ends = makeup(process, rows)
    sizes = np.array([*process.sizes.values()] or 1.0)
    # What kmax cuts off is made up for within each group.
    p = nodes / np.where(nodes.any(1), nodes.sum(1), 1)[:, None]
    degrees = table[:, slots.layers] * 1.0 if len(table) else np.zeros((0, len(slots.kinds)))
    if len(table):
        held, whole = np.einsum("gr,rk,grk->kg", p, degrees, kinds) * sizes, ends.sum(2)
        ends = ends * (held / np.where(whole > 0, whole, 1))[:, :, None]
    n, degree_of, ways = np.zeros((0, len(slots))), np.zeros(0, int), np.zeros(0)
    if "class" in axes_of(unknowns):
        n = classes(table, slots.widths)
        degree_of = positions(table, layer_sums(n, slots.widths))
        ways = log_arrangements(n, slots.widths)
    reverse = np.array(slots.reverse)
    return DrawnInGroups(sizes, p, degrees, kinds, ends, reverse, n * 1.0, degree_of, ways)
