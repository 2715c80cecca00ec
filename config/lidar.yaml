# The rooms of rooms.yaml, known only from a Livox Mid-360 that leans forward by 20°.
#   mav-nmpc simulate config/lidar.yaml --out flights/lidar
/**:
  ros__parameters:
    arena: {min: [-4.5, -3.5, 0.0], max: [4.5, 3.5, 2.5]}
    points: {range: 15.0, elevation: [-0.12, 0.9]}
    simulator:
      start: [-2.0, -1.5]
      goals: [2.0, -1.5, 1.2]
      obstacles:
        rooms: {type: mesh, file: rooms.obj}
      range_sensor: {model: livox_mid360, range: 20.0, rpy: [0.0, 0.35, 0.0], latency: 0.06}
