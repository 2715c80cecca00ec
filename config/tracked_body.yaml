# Mocap tracks a person's helmet. The person walks to and fro through where the vehicle hovers.
#   mav-nmpc simulate config/tracked_body.yaml --start 0 0 1 --duration 15 --out flights/tracked
/**:
  ros__parameters:
    obstacles:
      person:
        type: cylinder
        center: [3.0, 0.0, 0.9]
        radius: 0.3
        height: 1.8
        pose_topic: helmet/pose
        pose_offset: [0.0, 0.0, -0.9]   # from the helmet down to the body's centre
    simulator:
      start: [0.0, -2.0]
      patrols:
        person: {waypoints: [3.0, 0.0, 0.9,  -3.0, 0.0, 0.9], speed: 1.0}
