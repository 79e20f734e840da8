"""What the compiled step knows of each node, pipe, part and loop, and of the step itself.

Flows are heat capacity rates (mass flow × c) in MW/K, unless their name says otherwise, and
temperatures in K are counted from the ground's. A part is a connected set of open pipes.
"""

import numpy as np

from dcnep.physics.compiled import record

TINY = 1e-100  # stands in for zero as a divisor

NODE = record(
    valve=float,  # the most that its consumers can draw
    n_pipes=float,
    # Carried from step to step, as the next guess: how far it is below the set temperatures.
    supply_drop_k=float,
    return_drop_k=float,
    # The spanning forest of the open pipes.
    part=np.intp,
    parent=np.intp,  # -1 at a part's root
    parent_pipe=np.intp,
    parent_sign=float,  # 1 if that pipe is drawn from the parent, else -1
    from_root=np.intp,  # not of this node: the nodes in an order that has parents first
    # The step's set points.
    demand_mw=float,  # 0 where nothing can be delivered
    feed_mw=float,
    reserve_mw=float,  # the limit of the part's balancing plant, at its node
    # The unknowns, and the state of their damping.
    asked=float,
    asked_damping=float,
    asked_change=float,
    lift_k=float,  # a plant's rise in temperature, from its return to its supply
    lift_damping=float,
    lift_change=float,
    # One trial of those unknowns.
    ceiling=float,  # the valve, or the ration if that is less
    draw=float,
    inject=float,
    throughput=float,
    per_throughput=float,
    returning=float,
    supply_k=float,
    outlet_k=float,  # of the water that leaves its consumers
    return_k=float,
    found_lift_k=float,
    taken_mw=float,
    deficit_mw=float,
    tolerance_mw=float,
    served_mw=float,
    # Newton's step.
    extra=float,
    relief=float,
    gathered_extra=float,
    gathered_relief=float,
    gain=float,
    softness=float,
    correction_k=float,
    # Working space.
    most=float,
    limited=bool,
    carried_kg_per_s=float,
    pressure_pa=float,
    waiting=np.intp,
    first_leaving=np.intp,
    queued=np.intp,
)

PIPE = record(
    from_node=np.intp,
    to_node=np.intp,
    capacity_mj_per_k=float,
    loss_mw_per_k=float,
    kg_per_m=float,
    re_per_flow=float,  # Reynolds number at 1 kg/s
    friction_scale=float,  # Δp / (flow × λ Re)
    roughness=float,  # k / (3.71 d)
    # Carried from step to step: how its cells lie.
    backward=bool,  # the outlet is at `from_node`
    gone=float,  # the fraction of the first cell that has left
    # One trial.
    radial_kg_per_s=float,
    flow_kg_per_s=float,
    resistance=float,
    slope=float,
    rate=float,
    upstream=np.intp,
    downstream=np.intp,
    next_leaving=np.intp,
    along_flow=np.intp,  # not of this pipe: the flowing pipes, inflows before outflows
    flush=float,  # the flow that empties it in one step
    shift=float,  # the pipe lengths that the water moves
    through=float,  # the flow that enters and leaves within the step
    exponent=float,  # U L / (m c)
    standing=float,  # U t / C
    kept=float,
    passed=float,
    released_supply_mw=float,
    released_return_mw=float,
    leaving_lost_k=float,
    weight=float,  # of the temperature upstream in that downstream
)

PART = record(
    balancing=np.intp,  # the node of its balancing plant, or -1
    feed_mw=float,
    reserve_mw=float,
    rationed=bool,
    # One trial.
    offer=float,
    reserve=float,
    wanted=float,
    total=float,
    spare=float,
    reachable_mw=float,
    share=float,  # the φ of their demand that its consumers get
    given_mw=float,
    worst_pa=float,
    # Water-filling.
    sharing=bool,
    budget=float,
    rest=float,
    weight=float,
    level=float,
)

LOOP = record(circulation_kg_per_s=float, change=float)
MEMBER = record(pipe=np.intp, loop=np.intp, sign=float)
"""A pipe in a loop. Members are sorted by pipe."""

STEP = record(
    steady=bool,
    step_s=float,
    supply_degc=float,
    return_degc=float,
    ground_degc=float,
    mj_per_kg_k=float,
    pump_mw_per_flow_pa=float,
    least_pa=float,
    # Working space.
    set_supply_k=float,
    set_return_k=float,
    spread_k=float,
    tolerance_k=float,
    n_flowing=np.intp,
    # Results.
    converged=bool,
    loss_mw=float,
    stored_mw=float,
)

NODE_RESULT = record(
    served_mw=float,
    unserved_mw=float,
    fed_mw=float,
    balancing_mw=float,
    pump_mw=float,
    supply_degc=float,
    return_degc=float,
)
PIPE_RESULT = record(mass_flow_kg_per_s=float, velocity_m_per_s=float, pressure_drop_bar=float)
