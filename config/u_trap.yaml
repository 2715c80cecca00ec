# The vehicle starts inside a U, with its goal just behind the closed end.
#   mav-nmpc simulate config/u_trap.yaml --out flights/u_trap
/**:
  ros__parameters:
    arena: {min: [-5.0, -4.0, 0.0], max: [4.0, 4.0, 3.0]}
    obstacles:
      end: {type: box, center: [0.0, 0.0, 1.5], size: [0.1, 3.1, 3.0]}
      left: {type: box, center: [-1.25, 1.5, 1.5], size: [2.5, 0.1, 3.0]}
      right: {type: box, center: [-1.25, -1.5, 1.5], size: [2.5, 0.1, 3.0]}
    simulator:
      start: [-1.0, 0.0]
      goals: [1.5, 0.0, 1.2]
