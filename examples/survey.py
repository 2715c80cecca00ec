"""Surveys a rectangle in lanes, and stops at both ends of each.

python examples/survey.py
"""

from mav_nmpc import Vehicle

HEIGHT_M = 1.5

# For a real vehicle, or for `mav-nmpc fly --sim`: with Vehicle.connect() as uav:
with Vehicle.simulated(out="flights/survey") as uav:
    uav.takeoff()
    home = uav.position
    for lane, y in enumerate((-1.5, 0.0, 1.5)):
        for x in (2.0, -2.0) if lane % 2 else (-2.0, 2.0):
            uav.go_to((x, y, HEIGHT_M), yaw=0.0)
            uav.sleep(0.5)  # Take a picture here.
            print("Surveyed", uav.position.round(2))
    uav.go_to(home)
    uav.land()
