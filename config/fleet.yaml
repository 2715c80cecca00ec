# Four vehicles swap places across a circle, over a link that is slow and loses plans.
#   mav-nmpc simulate config/fleet.yaml --out flights/fleet
/**:
  ros__parameters:
    fleet: {enabled: true}
    simulator:
      link: {delay: 0.1, loss: 0.2}
      vehicles:
        uav1: {start: [-3.0, 0.0], goals: [-3.0, 0.0, 1.5,  3.0, 0.0, 1.5]}
        uav2: {start: [3.0, 0.0], goals: [3.0, 0.0, 1.5,  -3.0, 0.0, 1.5]}
        uav3: {start: [0.0, -3.0], goals: [0.0, -3.0, 1.5,  0.0, 3.0, 1.5]}
        uav4: {start: [0.0, 3.0], goals: [0.0, 3.0, 1.5,  0.0, -3.0, 1.5]}
