"""Reads mav_nmpc/FleetPlan and mav_nmpc/FleetIntent, whether they come from ROS or from a bag."""

from typing import Any

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.fleet.intent import Intent, PassingOrder, Stance, Ticket


def plan_from(message: Any) -> SharedPlan:
    positions = _rows(message.positions, f"the plan of {message.vehicle}")
    return SharedPlan(message.vehicle, message.radius, message.dt, positions, message.cooperates)


def intent_from(message: Any) -> Intent:
    what = f"the intent of {message.vehicle}"
    ticket, order = Ticket(message.order_serial, message.order_author), None
    if message.order_vehicles:
        order = PassingOrder(
            ticket,
            tuple(message.order_vehicles),
            _rows(message.order_goals, what),
            tuple(message.order_movers.tolist()),
            _rows(message.order_points, what),
            vector3(message.order_spacing.tolist()),
            message.order_entries,
        )
    return Intent(
        message.vehicle,
        Stance(message.stance) if message.stance <= max(Stance) else Stance.KEEPS_ITS_WAY,
        vector3(message.goal.tolist()),
        _rows(message.route, what),
        message.priority,
        message.held_up,
        tuple(message.unheard),
        ticket,
        message.moves_done,
        order,
    )


def _rows(numbers: Any, what: str) -> Array:
    if len(numbers) % 3:
        raise InputError(f"{what} is not a list of x, y, z")
    return np.array(numbers).reshape(-1, 3)
