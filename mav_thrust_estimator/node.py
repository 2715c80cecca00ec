"""Estimates the constant that turns thrust into throttle."""

import argparse
import logging
import math
from typing import Any

from mav_nmpc.autopilots.choice import source_for
from mav_nmpc.msg import FlightStatus, ThrustEstimate
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.diagnostics import Diagnostics
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode, run_node
from mav_thrust_estimator.estimator import ThrustEstimator

PERIOD_S = 0.045
SILENT_S = 2.0


class ThrustEstimatorNode(FlightNode):
    """Runs a `ThrustEstimator` on the autopilot's topics, and publishes `thrust_constant`."""

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__("thrust_estimator", options, lambda key: key.startswith("thrust."))
        self._estimator = ThrustEstimator(self.config)
        self._started_s = self.clock.now_s()
        self._airborne_s = -math.inf
        self._publisher = self.create_publisher(ThrustEstimate, "thrust_constant", 10)
        self._diagnostics = Diagnostics(self)
        autopilot = source_for(self.config.autopilot.type, AutopilotTopics(self, options.simulated))
        self._imu_source = autopilot.source_of("imu/data")
        autopilot.listen(self._estimator)
        autopilot.overhear(self._estimator.on_command)
        self.inbox.subscribe(FlightStatus, "flight_status", self._on_flight, any_publisher(10))

    def run(self) -> None:
        staying = False
        while self.sleep_until(self.inbox.time_s + PERIOD_S):
            self.inbox.deliver()
            now_s = self.inbox.time_s
            self._publish(now_s)
            if self.stopping:
                # If another estimator is running, the flight belongs to another launch.
                replaced = self.count_publishers(self._publisher.topic_name) > 1
                if replaced or now_s - self._airborne_s > SILENT_S:
                    return
                if not staying:
                    staying = True
                    self.log(logging.INFO, "Staying until the vehicle has landed")

    def _publish(self, now_s: float) -> None:
        constant = None
        if (estimate := self._estimator.estimate) is not None:
            constant, variance = map(float, estimate)
            message = ThrustEstimate(thrust_constant=constant, variance=variance)
            message.header.stamp = self.clock.stamp(now_s)
            self._publisher.publish(message)
        faults = []
        if now_s - max(self._estimator.imu_s, self._started_s) > SILENT_S:
            faults.append(f"waiting for {self._imu_source}")
        state = "learning" if self._estimator.learning else "not learning"
        self._diagnostics.report(now_s, state, faults, {"thrust constant (m/s^2)": constant})

    def _on_flight(self, flight: Any, now_s: float) -> None:
        self._airborne_s = now_s if flight.airborne else -math.inf
        self._estimator.on_airborne(flight.airborne, now_s, flight.faults)


def main() -> int:
    return run_node(ThrustEstimatorNode, argparse.ArgumentParser(description=__doc__))
