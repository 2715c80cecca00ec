"""Three vehicles cross a circle at once. A contact between them would raise FlightError.

python examples/swap.py
"""

from mav_nmpc import Vehicle

STARTS = {"uav1": (2.0, 0.0), "uav2": (-1.0, 1.7), "uav3": (-1.0, -1.7)}

# For real vehicles: fleet = {name: Vehicle.connect(name) for name in STARTS}
fleet = Vehicle.simulated_fleet(STARTS, out="flights/swap")

for order in [uav.takeoff(wait=False) for uav in fleet.values()]:
    order.wait()
for order in [fleet[name].go_to((-x, -y, 1.0), wait=False) for name, (x, y) in STARTS.items()]:
    order.wait()
for order in [uav.land(wait=False) for uav in fleet.values()]:
    order.wait()

for name, uav in fleet.items():
    print(name, "is", uav.mode, "at", uav.position.round(2))
    uav.close()
