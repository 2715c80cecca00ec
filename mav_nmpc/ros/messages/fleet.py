"""Between the messages of a fleet and the core's values."""

import array
from typing import Any

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.fleet.intent import Intent, PassingOrder, Stance, Ticket
from mav_nmpc.msg import FleetIntent, FleetPlan

PLAN_TOPIC, INTENT_TOPIC = "/fleet_plans", "/fleet_intents"


def _rows(numbers: Any, what: str) -> Array:
    if len(numbers) % 3:
        raise InputError(f"{what} is not a list of x, y, z")
    return np.array(numbers).reshape(-1, 3)


def _numbers(rows: Array) -> "array.array[float]":
    return array.array("d", rows.ravel().tolist())


def plan_from(message: Any) -> SharedPlan:
    positions = _rows(message.positions, f"the plan of {message.vehicle}")
    return SharedPlan(message.vehicle, message.radius, message.dt, positions, message.cooperates)


def plan_message(plan: SharedPlan) -> Any:
    message = FleetPlan(vehicle=plan.vehicle, radius=plan.radius_m, dt=plan.dt_s)
    message.cooperates, message.positions = plan.cooperates, _numbers(plan.positions)
    return message


def intent_from(message: Any) -> Intent:
    what = f"the intent of {message.vehicle}"
    ticket, order = Ticket(message.order_serial, message.order_author), None
    if message.order_vehicles:
        order = PassingOrder(
            ticket,
            tuple(message.order_vehicles),
            _rows(message.order_goals, what),
            tuple(message.order_movers),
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


def intent_message(intent: Intent) -> Any:
    message = FleetIntent(vehicle=intent.vehicle, stance=int(intent.stance))
    message.goal[:], message.route = intent.goal, _numbers(intent.route)
    message.priority, message.held_up = float(intent.priority), bool(intent.is_held_up)
    message.unheard, message.moves_done = list(intent.unheard), intent.moves_done
    message.order_serial, message.order_author = intent.ticket
    if order := intent.order:
        message.order_vehicles, message.order_goals = list(order.vehicles), _numbers(order.goals)
        message.order_movers, message.order_entries = array.array("H", order.movers), order.entries
        message.order_points, message.order_spacing[:] = _numbers(order.points), order.spacing_m
    return message
