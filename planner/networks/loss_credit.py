"""What a Benders cut must give up for the losses that injections cause on other grids.

A cut is made on the reference grid. There, injections P add losses of a'P + P'RP, which the cut
replaces by their tangent at its solution P*. On another grid, a and R are less by Δa and ΔR, and
the losses are at least that grid's tangent at P*. So the cut is too high by at most

    (Δa + 2 ΔR P*)'P - P*'ΔR P*,

times the value of power. The first term is a bonus on each injection. By duality it lowers the cost
only where it exceeds the injection's reduced cost, so a unit that would stay idle earns none. Where
it is negative it raises the cost, as far as a unit at full output would stay there.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, ratio
from dcnep.operation.lp.program import Amount

_MOST_PLACES = 16
"""More are pooled. A sum of planes is as valid as its parts, though less tight."""


class Injection(NamedTuple):
    """Power at a port, between 0 and `amount` * `p_mw`."""

    amount: Amount
    most: float
    """The largest `amount`."""
    port: int
    q_per_p: float
    p_mw: Floats
    """By step; negative for a load."""
    both_ways: bool = False
    """Whether it may have the other sign too, as a battery's has."""
    unit: str = ""
    """Its name, if it is one of the company's units."""


class LossSaving(NamedTuple):
    """Δa for P and Q [step, port], and ΔR [port, port]."""

    by_p: Floats
    by_q: Floats
    curvature: Floats
    idle_mw: Floats
    """By step: the saving on the idle grid, less that which the cut has already."""
    beyond: Floats | None = None
    """[port, 1]: for a single line, 1 at the ports beyond it. They then count as one port."""


Place = Sequence[tuple[Amount, Sequence[LossSaving]]]
"""Alternatives of which one may be built, each with its saving in every context."""


class Solution(NamedTuple):
    """Of the LP from which a cut is made."""

    eur_per_mw: Floats
    """By step: the value of power."""
    p_mw: Floats
    q_mvar: Floats
    """[step, port]"""
    reduced_eur_per_mw: Floats
    """[feeding or drawing, step, injection]: negative at full output."""


class LossCredit(NamedTuple):
    """EUR [place, each option and then a constant]. Each place's credit is at most any of them.

    The bonus is a product of the option and the injections, and these planes lie above it
    (McCormick 1976).
    """

    by_option: Floats
    """Exact if the option is not built: it counts every injection on offer."""
    if_built: Floats
    """Exact if it is."""
    by_injection: Floats
    """Fairly close either way: it leaves out the negative bonus."""

    def at(self, counts: Floats) -> float:
        return float(np.min([plane @ np.r_[counts, 1.0] for plane in self], axis=0).sum())


def loss_credit(
    places: Sequence[Place], injections: Sequence[Injection], solved: Solution, counts: Floats
) -> LossCredit:
    """For the cut that is made at `counts`."""
    options = len(counts)
    pools = min(len(places), _MOST_PLACES)
    credit = LossCredit(*np.zeros((3, pools, options + 1)))
    if not places or not injections:
        return credit
    amounts = np.array([each.amount.dense(options) for each in injections])
    most = np.array([each.most for each in injections])
    share_built = ratio(amounts @ np.r_[counts, 1.0], most)
    savings = [[saving for _, own in place for saving in own] for place in places]
    for k, (slopes, constants) in enumerate(_planes(savings, injections, solved)):
        built = np.array([amount.dense(options) for amount, _ in places[k]])
        firsts = np.cumsum([0, *(len(own) for _, own in places[k][:-1])])
        # One slope for all alternatives and contexts, chosen so that nothing is lost at `counts`.
        near = slopes.max(axis=0) - np.ptp(slopes, axis=0) * share_built
        for plane, slope in zip(credit, (0 * near, near, near.clip(0)), strict=True):
            highest = np.maximum.reduceat(constants + (slopes - slope).clip(0) @ most, firsts)
            none_built = Amount(1.0).dense(options) - built.sum(axis=0)
            own = slope @ amounts + highest @ built + none_built * ((-slope).clip(0) @ most)
            plane[k * pools // len(places)] += own
    return credit


def _planes(
    savings: Sequence[Sequence[LossSaving]], injections: Sequence[Injection], solved: Solution
) -> Iterator[tuple[Floats, Floats]]:
    """For each place, in EUR: the slopes [saving, injection] by amount, and the constants."""
    p_mw = np.array([each.p_mw for each in injections]).T
    both_ways = np.array([each.both_ways for each in injections])
    reach_mw = np.array([np.where(both_ways, np.abs(p_mw), way * p_mw).clip(0) for way in (1, -1)])
    tangents = [[_tangent(each, injections, solved) for each in own] for own in savings]
    bonuses = [np.array([[bonus, -bonus] for bonus, _ in own]) for own in tangents]
    # All places together must stay within an injection's reduced cost.
    gains = np.sum([each.max(axis=0).clip(0) for each in bonuses], axis=0)
    reduced = solved.reduced_eur_per_mw
    gaining_mw = reach_mw * (1 - ratio(reduced.clip(0), gains)).clip(0, 1)
    losing_mw = reach_mw * ratio((-reduced).clip(0), gains[::-1]).clip(0, 1)
    for bonus, own in zip(bonuses, tangents, strict=True):
        slopes = (bonus * np.where(bonus > 0, gaining_mw, losing_mw)).sum(axis=(1, 2))
        yield slopes, np.array([constant_eur for _, constant_eur in own])


def _tangent(
    saving: LossSaving, injections: Sequence[Injection], solved: Solution
) -> tuple[Floats, float]:
    """The bonus for feeding in, in EUR/MW [step, injection], and the constant."""
    port, q_per_p = [e.port for e in injections], np.array([e.q_per_p for e in injections])
    p_mw, q_mvar, beyond = solved.p_mw, solved.q_mvar, saving.beyond
    if beyond is not None:
        p_mw, q_mvar = p_mw @ beyond, q_mvar @ beyond
    bent_p, bent_q = p_mw @ saving.curvature, q_mvar @ saving.curvature
    by_p, by_q = (
        each[:, port] if beyond is None else each * beyond[port].T
        for each in (saving.by_p + 2 * bent_p, saving.by_q + 2 * bent_q)
    )
    constant_mw = saving.idle_mw - (bent_p * p_mw + bent_q * q_mvar).sum(axis=1)
    bonus = solved.eur_per_mw[:, None] * (by_p + by_q * q_per_p)
    return bonus, float(solved.eur_per_mw @ constant_mw)
