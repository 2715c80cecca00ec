# What the nmpc node passes on to the thrust estimator, so that only one of the two receives the IMU.
# It is sent on a hidden topic, and is not meant for other programs.

bool airborne
string imu_topic  # what `imu/data` is remapped to in the sender

# Each of these holds pairs of an age in s and a value, for all since the last message.
float64[] forces     # m/s^2: the IMU's specific force along the body's z
float64[] throttles  # as they were sent
float64[] obeyed     # 1 if the flight controller flies by our commands, else 0
float64[] flown      # 1 if the controller has the vehicle in the air, else 0
