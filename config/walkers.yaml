# Five people wander about under a low ceiling, and perception reports them on `obstacles`.
#   mav-nmpc simulate config/walkers.yaml --out flights/walkers
/**:
  ros__parameters:
    arena: {min: [-9.0, -9.0, 0.0], max: [9.0, 9.0, 2.0]}
    simulator:
      start: [-5.0, 0.0]
      goals: [5.0, 0.0, 1.0,  -5.0, 0.0, 1.0]
      walkers: {count: 5, area: 2.5}
