# Thrust acceleration = thrust_constant * throttle ^ thrust.exponent

std_msgs/Header header
float64 thrust_constant  # m/s^2
float64 variance         # (m/s^2)^2
