# A shape at its true size, as a perception node sees it.

uint8 ADD = 0  # or update
uint8 REMOVE = 1

string name
uint8 action

# The type and its fields are those of an obstacle in a parameter file, in m. Other fields are not read.
string type
geometry_msgs/Pose pose  # `center` and `rpy`
float64 radius
float64 height
float64[3] size
float64[3] radii
float64[] vertices
string[] h

geometry_msgs/Vector3 velocity  # m/s
geometry_msgs/Point[] path      # the predicted centre, which replaces the velocity
float64[] path_times            # s after the stamp, rising, one for each point of the path

float64 uncertainty       # m of extra clearance
float64 uncertainty_rate  # m/s at which that grows
float64 lifetime          # s; 0 keeps it until it is removed
