"""What ROSflight's parameters, error bits and radio say about whether it can fly."""

import math
from collections.abc import Iterator, Sequence

from mav_nmpc.common.signals import STATUS_TIMEOUT_S, Finding

PARAMETERS = (
    *("USE_MOTOR_PARAM", "PRIMARY_MIXER", "SECONDARY_MIXER", "TAKE_MIN_THR", "RC_F_CHN"),
    *("FILT_USE_ACC", "OFFBOARD_TIMEOUT", "FAILSAFE_THR", "RC_MAX_THR", "MOTOR_IDLE_THR"),
)
MULTIROTOR_MIXERS, CUSTOM_MIXER = range(1, 9), 11  # Any higher number means that none is set.
USUAL_TIMEOUTS_MS = (60, 300)  # We send every 17 ms, and a stale command flies on until this.
RUNAWAY_FAILSAFE = 0.9  # No vehicle that we can fly needs this much throttle to hover.
PWM_LOW_US, PWM_SPAN_US = 1000, 1000
LASTING_ERROR_S = 0.3  # One lost radio frame, or a bump, sets an error bit for less than this.
ERRORS = {
    0x01: "no mixer is set, so set PRIMARY_MIXER",
    0x02: "its IMU is silent",
    0x04: "the radio is lost, so switch the transmitter on",
    0x08: "its attitude estimator is unhealthy, so stand the vehicle still or call calibrate_imu",
    0x10: "its clock has run backward, so reboot it",
    0x20: "the IMU is not calibrated, so stand the vehicle level and call calibrate_imu",
    0x40: "a buffer has overrun",
    0x80: "FAILSAFE_THR is not set, so set it a little under the hover throttle",
}


class Setup:
    """Collects what is known of the firmware. What has not been heard is taken to be in order."""

    def __init__(self) -> None:
        self._parameters: dict[str, float] = {}
        self._channels_us: Sequence[int] = ()
        self._channels_s = math.inf
        self._error_since_s: dict[int, float] = {}
        self._judged: tuple[dict[str, float], float] | None = None
        self._mixer_findings: list[Finding] = []
        self._setting_findings: list[Finding] = []

    @property
    def is_settled(self) -> bool:
        """Whether every parameter has been heard, and none of them must be changed to fly."""
        return len(self._parameters) == len(PARAMETERS) and not self._mixer_problem()

    def take_parameter(self, name: str, value: float) -> None:
        if math.isfinite(value):
            self._parameters[name] = value

    def take_channels(self, channels_us: Sequence[int], now_s: float) -> None:
        self._channels_us, self._channels_s = channels_us, now_s

    def take_error_code(self, code: int, now_s: float) -> None:
        self._error_since_s = {
            bit: self._error_since_s.get(bit, now_s) for bit in ERRORS if code & bit
        }

    @property
    def throttle_stick(self) -> float | None:
        """The stick's position, if the firmware uses the lower of that and our throttle."""
        channel = int(self._parameters.get("RC_F_CHN", 2))
        if not (self._parameters.get("TAKE_MIN_THR", 1) and 0 <= channel < len(self._channels_us)):
            return None
        return (int(self._channels_us[channel]) - PWM_LOW_US) / PWM_SPAN_US

    def findings(self, now_s: float, thrust_exponent: float) -> Iterator[Finding]:
        errors = [
            bit for bit, at_s in self._error_since_s.items() if now_s - at_s > LASTING_ERROR_S
        ]
        if errors:
            causes = "; ".join(ERRORS[bit] for bit in errors)
            message = f"the flight controller has error_code {sum(errors):#04x}: {causes}"
            yield Finding("firmware error", message, grounds=True)
        if (self._parameters, thrust_exponent) != self._judged:
            self._judge(thrust_exponent)
        yield from self._mixer_findings
        if now_s - self._channels_s > STATUS_TIMEOUT_S:
            message = "rc_raw has stopped; ROSflight takes no command while its receiver is silent"
            yield Finding("no radio", message)
        yield from self._setting_findings

    def _judge(self, thrust_exponent: float) -> None:
        # The copy comes first, since a parameter may arrive on another thread meanwhile.
        self._judged = (self._parameters.copy(), thrust_exponent)
        problem = self._mixer_problem()
        self._mixer_findings = [Finding("firmware mixer", problem, grounds=True)] if problem else []
        warnings = self._warnings(thrust_exponent)
        self._setting_findings = [Finding("firmware settings", each) for each in warnings]

    def _mixer_problem(self) -> str | None:
        known = self._parameters.get
        for name in ("PRIMARY_MIXER", "SECONDARY_MIXER"):
            if (mixer := known(name, math.inf)) >= CUSTOM_MIXER:
                continue
            if mixer not in MULTIROTOR_MIXERS:
                return (
                    f"{name} is {mixer:g}, which never lifts a multirotor; set that of your frame"
                )
            if known("USE_MOTOR_PARAM"):
                return (
                    f"USE_MOTOR_PARAM is 1 and {name} is the built-in {mixer:g}, which never "
                    f"lifts; set USE_MOTOR_PARAM to 0, or use the custom mixer {CUSTOM_MIXER}"
                )
        if known("RC_MAX_THR", 1.0) <= known("MOTOR_IDLE_THR", 0.0):
            return "RC_MAX_THR is no more than MOTOR_IDLE_THR, so it never lifts; set it to 0.7"
        return None

    def _warnings(self, thrust_exponent: float) -> Iterator[str]:
        known = self._parameters.get
        if known("USE_MOTOR_PARAM") and thrust_exponent != 1:
            yield "USE_MOTOR_PARAM is 1, which makes thrust linear; set thrust.exponent to 1"
        if known("USE_MOTOR_PARAM") == 0 and thrust_exponent == 1:
            yield (
                "USE_MOTOR_PARAM is 0, but thrust.exponent is 1; set it to 2, unless you have "
                "measured the thrust to be linear"
            )
        if known("TAKE_MIN_THR") == 0:
            yield "TAKE_MIN_THR is 0, so the pilot's stick cannot cut our throttle; set it to 1"
        if known("FILT_USE_ACC") == 0:
            yield "FILT_USE_ACC is 0, so the firmware's level drifts with its gyro; set it to 1"
        timeout_ms = known("OFFBOARD_TIMEOUT", USUAL_TIMEOUTS_MS[0])
        if not USUAL_TIMEOUTS_MS[0] <= timeout_ms <= USUAL_TIMEOUTS_MS[1]:
            yield f"OFFBOARD_TIMEOUT is {timeout_ms:g} ms; set it to 100"
        if RUNAWAY_FAILSAFE < known("FAILSAFE_THR", 0.0) <= 1:
            yield "FAILSAFE_THR is so high that a lost radio would climb; set it just under hover"
