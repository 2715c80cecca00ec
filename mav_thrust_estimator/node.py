"""Estimates the constant that turns thrust into throttle."""

import argparse
import logging
import math
from typing import Any

from mav_nmpc.autopilots.choice import ROSFLIGHT
from mav_nmpc.autopilots.rosflight import Rosflight
from mav_nmpc.msg import ThrustEstimate, ThrustEvidence
from mav_nmpc.ros.messages.cdr import Codec, time_of
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.diagnostics import Diagnostics
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode, run_node
from mav_nmpc.ros.nodes.thrust_evidence import PERIOD_S, TOPIC
from mav_thrust_estimator.estimator import ThrustEstimator
from mav_thrust_estimator.intake import Intake

SILENT_S = 2.0


class ThrustEstimatorNode(FlightNode):
    """Runs a `ThrustEstimator` on what the `nmpc` node passes on, and publishes `thrust_constant`.

    While no `nmpc` node does that, as when a bag is played, it reads ROSflight's topics itself.
    """

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__("thrust_estimator", options, lambda key: key.startswith("thrust."))
        self._estimator = ThrustEstimator(self.config)
        self._intake = Intake(self._estimator)
        self._simulated = options.simulated
        self._started_s = self.clock.now_s()
        self._airborne_s = -math.inf
        self._told_s = -math.inf  # This is when evidence last came.
        self._imu_topic = self.resolve_topic_name("imu/data")
        self._publisher = self.create_publisher(ThrustEstimate, "thrust_constant", 10)
        self._codec = Codec(ThrustEstimate)
        self._diagnostics = Diagnostics(self)
        self._is_rosflight = self.config.autopilot.type == ROSFLIGHT
        is_remapped = self._imu_topic != self.resolve_topic_name("imu/data", only_expand=True)
        self._has_own_imu = self._is_rosflight and is_remapped
        self._topics: AutopilotTopics | None = None
        self.inbox.subscribe_fields(ThrustEvidence, TOPIC, self._on_evidence, any_publisher(10))
        self._choose_source(self._started_s)

    def run(self) -> None:
        staying = False
        while self.sleep_until(self.inbox.time_s + PERIOD_S):
            self.inbox.deliver()
            self._intake.hand_over()
            now_s = self.inbox.time_s
            self._publish(now_s)
            self._choose_source(now_s)
            if self.stopping:
                # If another estimator is running, the flight belongs to another launch.
                replaced = self.count_publishers(self._publisher.topic_name) > 1
                if replaced or now_s - self._airborne_s > SILENT_S:
                    return
                if not staying:
                    staying = True
                    self.log(logging.INFO, "Staying until the vehicle has landed")

    def _choose_source(self, now_s: float) -> None:
        is_told = now_s - self._told_s < SILENT_S
        if is_told and self._topics:
            self._topics.close()
            self._topics = None
        elif not (is_told or self._topics) and self._is_rosflight:
            self._topics = AutopilotTopics(self, self._simulated)
            autopilot = Rosflight(self._topics)
            autopilot.listen(self._intake)
            autopilot.overhear(self._intake.on_command)
            self._topics.subscribe("mav_nmpc/FlightStatus", "flight_status", self._on_flight)

    def _publish(self, now_s: float) -> None:
        constant = None
        if (estimate := self._estimator.estimate) is not None:
            constant, variance = estimate
            stamp = time_of(self.clock.to_stamp_s(now_s))
            fields = {"stamp": stamp, "thrust_constant": constant, "variance": variance}
            self._publisher.publish(self._codec.write(fields))
        faults = []
        if now_s - max(self._estimator.imu_s, self._started_s) > SILENT_S:
            source = self._imu_topic if self._is_rosflight else "the IMU"
            faults.append(f"waiting for {source}")
        state = "learning" if self._estimator.learning else "not learning"
        self._diagnostics.report(
            now_s, state, faults, lambda: {"thrust constant (m/s^2)": constant}
        )

    def _on_evidence(self, evidence: Any, now_s: float) -> None:
        if self._has_own_imu and evidence.imu_topic != self._imu_topic:
            return  # This node has been given another IMU than the controller has.
        self._told_s = now_s
        self._airborne_s = now_s if evidence.airborne else -math.inf
        if self._topics is None:  # Otherwise it has these samples already.
            self._intake.on_evidence(evidence, now_s)

    def _on_flight(self, flight: Any, now_s: float) -> None:
        self._airborne_s = now_s if flight.airborne else -math.inf
        self._intake.on_airborne(flight.airborne, now_s, flight.faults)


def main() -> int:
    return run_node(ThrustEstimatorNode, argparse.ArgumentParser(description=__doc__))
