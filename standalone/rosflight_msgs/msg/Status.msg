# The wire layout of ROSflight 2's status.

uint16 OVERRIDE_NO_OVERRIDE = 0
uint16 OVERRIDE_ATT_SWITCH = 1
uint16 OVERRIDE_THR_SWITCH = 2
uint16 OVERRIDE_X = 4
uint16 OVERRIDE_Y = 8
uint16 OVERRIDE_Z = 16
uint16 OVERRIDE_T = 32
uint16 OVERRIDE_OFFBOARD_X_INACTIVE = 64
uint16 OVERRIDE_OFFBOARD_Y_INACTIVE = 128
uint16 OVERRIDE_OFFBOARD_Z_INACTIVE = 256
uint16 OVERRIDE_OFFBOARD_T_INACTIVE = 512

std_msgs/Header header
bool armed
bool failsafe
uint16 rc_override
bool offboard
uint8 control_mode
uint8 error_code
int16 num_errors
int16 loop_time_us
