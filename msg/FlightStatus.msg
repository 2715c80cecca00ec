# One control step. Vectors are in the world frame. A number that is not known is NaN.

string MODE_WAITING = "waiting"
string MODE_DISARMED = "disarmed"
string MODE_IDLE = "idle"
string MODE_TAKING_OFF = "taking_off"
string MODE_HOLDING = "holding"
string MODE_FLYING = "flying"
string MODE_TRACKING = "tracking"
string MODE_LANDING = "landing"
string MODE_BLIND_DESCENT = "blind_descent"
string MODE_OVERRIDDEN = "overridden"

std_msgs/Header header
float64 time   # s since the node or the simulation started: the t of moving obstacles

string mode
string reason    # why the mode last changed
string[] faults  # what is wrong now
bool airborne

# The state estimate
geometry_msgs/Point position
geometry_msgs/Vector3 velocity
geometry_msgs/Quaternion orientation
float64[2] attitude  # rad: roll and pitch in the model's frame, which does not turn with the heading
float64 heading      # rad
geometry_msgs/Vector3 disturbance  # m/s^2 that the model does not explain

geometry_msgs/Point goal
geometry_msgs/Point reference  # where the vehicle should be now
bool goal_reached

float64[3] inputs        # thrust acceleration (m/s^2), roll and pitch (rad) in the model's frame
float64 throttle         # 0 to 1, as sent
float64 thrust_constant  # m/s^2

float64 clearance  # m from the vehicle's ball to the nearest obstacle; infinite beyond 2 m
string nearest_obstacle

float64 latency  # s from the arrival of the newest mocap sample to this step's command
