# Where one vehicle of a fleet wants to go, and whose turn it is. It goes beside its FleetPlan.
# This is how nmpc nodes talk to each other. Any other program should publish a FleetPlan alone.

uint8 GROUNDED = 0
uint8 KEEPS_ITS_WAY = 1
uint8 LANDING = 2
uint8 MAKES_WAY = 3

string vehicle     # its namespace
uint8 stance
float64[3] goal
float64[] route    # x, y, z, x, y, z, ...: its way to the goal, or its place to land
float64 priority   # The greater has the right of way, and then the name that sorts first.
bool held_up       # It is in a jam, and asks for a passing order.
string[] unheard   # vehicles whose plans no longer reach it

# The last passing order that it was given, and how many of its own moves in that it has made.
uint32 order_serial
string order_author
uint32 moves_done

# The order's author adds the order itself, until all its vehicles have named it above.
string[] order_vehicles
float64[] order_goals     # x, y, z for each vehicle
uint16[] order_movers     # for each move, an index into order_vehicles
float64[] order_points    # x, y, z for each move
uint32 order_entries      # So many moves come first, and wait for none.
float64[3] order_spacing  # Any other waits for every earlier one that comes this near to it.
