# Open space, for the trajectory beside this file.
#   mav-nmpc simulate config/figure_eight.yaml --trajectory config/figure_eight.csv --out flights/eight
/**:
  ros__parameters:
    arena: {min: [-4.0, -3.0, 0.0], max: [4.0, 3.0, 3.0]}
