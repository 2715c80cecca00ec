# One solve. It has the stamp of the FlightStatus of the same control step.

std_msgs/Header header
uint32 iterations
float64 cost
float64 residual    # fixed-point residual
bool converged
float64 solve_time  # s
