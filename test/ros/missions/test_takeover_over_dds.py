import pytest
from rosflight_msgs.msg import Status
from support.lab import until

from mav_nmpc import FlightError, Vehicle

OVERRIDE_SWITCH = 0x1


def test_a_takeover_raises_with_the_reason(lab):
    """The test stands between the simulator's status and the controller, as the pilot's switch."""
    switch, relay = [0], lab.node.create_publisher(Status, "radio_status", 10)

    def pass_on(status):
        status.rc_override |= switch[0]
        relay.publish(status)

    lab.node.create_subscription(Status, "status", pass_on, 10)
    lab.start_node("simulator_node")
    lab.start_node("nmpc_node", "-r", "status:=radio_status", "-p", "thrust.hover_throttle:=0.6")
    until(lambda: lab.statuses)
    with Vehicle.connect(lab.namespace) as uav:
        lab.in_mode("idle")
        order = uav.go_to((20, 0, 1), wait=False)
        switch[0] = OVERRIDE_SWITCH
        with pytest.raises(FlightError, match="the pilot took over"):
            order.wait()
        assert uav.mode == "overridden"
