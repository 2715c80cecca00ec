"""Makes the messages of a fleet. `fleet/messages.py` reads them."""

import array
from typing import Any

from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.common.vectors import Array
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.msg import FleetIntent, FleetPlan

PLAN_TOPIC, INTENT_TOPIC = "/fleet_plans", "/fleet_intents"


def _numbers(rows: Array) -> "array.array[float]":
    return array.array("d", rows.ravel().tolist())


def plan_message(plan: SharedPlan) -> Any:
    message = FleetPlan(vehicle=plan.vehicle, radius=plan.radius_m, dt=plan.dt_s)
    message.cooperates, message.positions = plan.cooperates, _numbers(plan.positions)
    return message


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
