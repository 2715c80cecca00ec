# One obstacle of each built-in shape, turned and moving.
#   mav-nmpc simulate config/shapes.yaml --out flights/shapes
/**:
  ros__parameters:
    arena: {min: [-7.0, -2.5, 0.0], max: [7.0, 2.5, 2.5]}
    obstacles:
      crate: {type: box, center: [-3.5, 0.2, 0.8], size: [0.8, 1.6, 1.6], rpy: [0.0, 0.0, 0.5]}
      beam: {type: cylinder, center: [-1.5, 0.0, 1.2], radius: 0.1, height: 5.0, rpy: [1.3, 0.0, 0.0]}
      egg: {type: ellipsoid, center: [0.5, -0.6, 1.2], radii: [0.4, 0.9, 1.1]}
      tent:
        type: polytope
        vertices: [2.0, -0.5, 0.0,  3.5, -0.5, 0.0,  2.0, 2.0, 0.0,  3.5, 2.0, 0.0,  2.7, 0.7, 2.2]
      balloon: {type: sphere, center: [4.5, -2.0, 1.2], radius: 0.3, velocity: [0.0, 0.25, 0.0]}
    simulator:
      start: [-6.0, 0.0]
      goals: [6.0, 0.0, 1.2,  -6.0, 0.0, 1.2]
