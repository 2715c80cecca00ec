# From room to room, through the door of a mesh.
#   mav-nmpc simulate config/rooms.yaml --out flights/rooms
/**:
  ros__parameters:
    arena: {min: [-4.5, -3.5, 0.0], max: [4.5, 3.5, 2.5]}
    obstacles:
      rooms: {type: mesh, file: rooms.obj}
    simulator:
      start: [-2.0, -1.5]
      goals: [2.0, -1.5, 1.2]
