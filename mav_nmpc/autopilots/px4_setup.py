"""What PX4's parameters say about whether it is safe to fly it in OFFBOARD."""

from collections.abc import Iterator, Mapping

REQUIRED = ("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "COM_RC_OVERRIDE")
PARAMETERS = (
    *REQUIRED,
    *("COM_RC_IN_MODE", "COM_RC_STICK_OV", "COM_RCL_EXCEPT", "NAV_RCL_ACT", "COM_DISARM_LAND"),
    *("MAV_FWDEXTSP", "MC_AIRMODE", "THR_MDL_FAC", "EKF2_EV_CTRL"),
)
LOSS_TIMES_S = (0.15, 0.2)  # PX4 holds a stale target for up to 0.1 s longer than it is set to.
FLOAT_SLACK = 1e-4
STICKS_IN_OFFBOARD, RADIO_EXCUSED_IN_OFFBOARD, NO_STICKS = 2, 4, 4
VISION_POSITION, VISION_HEADING = 1, 8
MULTIROTORS = (2, 3, 13, 14, 15)  # PX4 gives any other MAV_TYPE no thrust upward.
STIFFEST_STICKS = 50.0
CURVE_SLACK = 0.5
ON_SILENCE = {
    2: "gives the throttle to the stick when our stream ends",
    3: "flies home, and first climbs, when our stream ends",
    5: "needs GPS to hold when our stream ends",
}
ON_RADIO_LOSS = {
    2: "flies home, and first climbs, if the radio is lost",
    5: "stops the motors if the radio is lost",
    6: "stops the motors if the radio is lost",
}


def refusals(parameters: Mapping[str, float]) -> str:
    """All that forbids a flight, with the values to set."""
    return "; ".join(_refusals(parameters))


def _refusals(parameters: Mapping[str, float]) -> Iterator[str]:
    known = parameters.get
    if unread := [name for name in REQUIRED if name not in parameters]:
        yield f"PX4 has not told its {', '.join(unread)} yet; check that it hears us"
    if not (loss_s := known("COM_OF_LOSS_T", 0.0)) <= LOSS_TIMES_S[1] + FLOAT_SLACK:
        yield (
            f"COM_OF_LOSS_T is {loss_s:g}, so PX4 would hold a stale command for over 0.3 s; "
            f"set COM_OF_LOSS_T to {LOSS_TIMES_S[1]}"
        )
    if (action := known("COM_OBL_RC_ACT")) in (6, 7):
        yield (
            f"COM_OBL_RC_ACT is {action:g}, which stops the motors when our stream ends; set "
            "COM_OBL_RC_ACT to 0 (position mode) or 4 (land)"
        )
    if not _has_bit(bits := known("COM_RC_OVERRIDE", STICKS_IN_OFFBOARD), STICKS_IN_OFFBOARD):
        yield f"COM_RC_OVERRIDE is {bits:g}, so no stick can take over; set COM_RC_OVERRIDE to 3"
    if known("COM_RC_IN_MODE") == NO_STICKS:
        yield "COM_RC_IN_MODE is 4, so the sticks cannot take over; set COM_RC_IN_MODE to 0"
    if known("MAV_FWDEXTSP") == 0:
        yield "MAV_FWDEXTSP is 0, so PX4 drops our commands; set MAV_FWDEXTSP to 1"
    if (kind := known("MAV_TYPE", MULTIROTORS[0])) not in MULTIROTORS:
        yield f"MAV_TYPE is {kind:g}, which gets no thrust in OFFBOARD; set it to 2, 13 or 14"


def warnings(parameters: Mapping[str, float], thrust_exponent: float) -> Iterator[str]:
    known = parameters.get
    if known("COM_OF_LOSS_T", 1.0) < LOSS_TIMES_S[0] - FLOAT_SLACK:
        yield f"COM_OF_LOSS_T is so short that a hiccup ends OFFBOARD; set it to {LOSS_TIMES_S[1]}"
    if (action := known("COM_OBL_RC_ACT")) in ON_SILENCE:
        yield f"COM_OBL_RC_ACT is {action:g}, which {ON_SILENCE[int(action)]}; set it to 0 or 4"
    if (action := known("NAV_RCL_ACT")) in ON_RADIO_LOSS:
        yield f"NAV_RCL_ACT is {action:g}, which {ON_RADIO_LOSS[int(action)]}; set it to 3 (land)"
    if _has_bit(known("COM_RCL_EXCEPT", 0), RADIO_EXCUSED_IN_OFFBOARD):
        yield "COM_RCL_EXCEPT lets it fly on in OFFBOARD with no radio, and no pilot; set it to 0"
    if known("COM_RC_STICK_OV", 0.0) > STIFFEST_STICKS:
        yield "COM_RC_STICK_OV is so high that a takeover needs a violent stick; set it to 30"
    if known("COM_DISARM_LAND", 1.0) <= 0:
        yield "COM_DISARM_LAND is off, so it stays armed after a landing; set it to 2"
    if known("MC_AIRMODE"):
        yield "MC_AIRMODE is on, so the motors can run up at idle and after a crash; set it to 0"
    fused = known("EKF2_EV_CTRL", VISION_POSITION | VISION_HEADING)
    if not (_has_bit(fused, VISION_POSITION) and _has_bit(fused, VISION_HEADING)):
        yield (
            f"EKF2_EV_CTRL is {fused:g}, so with no GPS its failsafe cannot hold a position; set "
            "it to 11, and send it the mocap, as with autopilot.send_mocap"
        )
    # A motor's thrust is about the square of its signal, and PX4 takes this share of that out.
    expected = 2 - known("THR_MDL_FAC", 2 - thrust_exponent)
    if abs(thrust_exponent - expected) > CURVE_SLACK:
        yield (
            f"THR_MDL_FAC is {2 - expected:g}, but thrust.exponent is {thrust_exponent:g}; set "
            f"that to {expected:g}, unless you have measured the thrust curve"
        )


def _has_bit(value: float, bit: int) -> bool:
    return value // bit % 2 == 1
