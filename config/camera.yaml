# The rooms of rooms.yaml, known only from a forward depth camera. The vehicle keeps to seen space.
#   mav-nmpc simulate config/camera.yaml --out flights/camera
/**:
  ros__parameters:
    arena: {min: [-4.5, -3.5, 0.0], max: [4.5, 3.5, 2.5]}
    points: {range: 6.0, field_of_view: [1.52, 1.01]}
    simulator:
      start: [-2.0, -1.5]
      goals: [2.0, -1.5, 1.2]
      obstacles:
        rooms: {type: mesh, file: rooms.obj}
      range_sensor:
        range: 6.0
        field_of_view: [1.52, 1.01]
        frame: camera_optical_frame
        position: [0.1, 0.0, 0.0]
        latency: 0.06
        strays: 0.002
        dropouts: 0.05
