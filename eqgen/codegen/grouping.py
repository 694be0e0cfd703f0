"""Source that runs the functions of one group in all groups at once.

The text of a program, and so the time to compile it, does not grow with the number of groups.
"""

SUFFIX = "_in_a_group"

IN_ALL_GROUPS = '''\
def far(x):
    """x in every group, along a new first axis."""
    return jax.lax.all_gather(x, "group")


def own_group():
    return jax.lax.axis_index("group")


def in_groups(function, y, *more, out_axes=0):
    """The groups are each unknown's first axis, and the second of a stack."""
    axes = (int(STACKED), *[0] * len(more))
    return jax.vmap(function, axes, out_axes, axis_name="group")(tuple(y), *more)


def summed(in_each, shares=0):
    """Over the groups. Each group's own first few follow, but for the last place."""
    sums = in_each.sum(0)
    return xp.concatenate([sums[:-1], in_each[:, :shares].ravel(), sums[-1:]])


def rates(y, c, t=0.0, held=None):
    def gauges():
        def own(y):
            losses, activity, fluxes, leak = rates_in_a_group(y, c, t, held)[1]()
            return losses, activity, xp.array(fluxes, float), leak

        losses, activity, fluxes, leak = in_groups(own, y)
        if STACKED:
            losses = [
                {"total": x["total"].swapaxes(0, 1), "largest": x["largest"].max(0)} for x in losses
            ]
        else:
            losses = [
                [x.reshape(len(GROUPS), *[-1] * (xp.ndim(part) - 1)) for x in own]
                for own, part in zip(losses, y)
            ]
        return losses, activity.sum(), fluxes.T.ravel(), leak.sum()

    slope = in_groups(lambda y: rates_in_a_group(y, c, t, held)[0], y, out_axes=int(STACKED))
    return slope, gauges


def by_degree(y, c):
    return tuple(x.sum(0) for x in in_groups(lambda y: by_degree_in_a_group(y, c), y))


def totals(y, c):
    return summed(in_groups(lambda y: xp.array(totals_in_a_group(y, c), float), y), len(STATES))


def tallies(y, c):
    return summed(in_groups(lambda y: xp.array(tallies_in_a_group(y, c), float), y), len(STATES))
'''

# For the functions whose values are the same in every group.
IN_ANY_GROUP = """\
def {0}(y, *more):
    return in_groups(lambda y: xp.array({0}_in_a_group(y, *more), float), y)[0]
"""
