# A forest that the controller knows only from a 5 m range sensor, on `points`.
#   mav-nmpc simulate config/range_sensor.yaml --out flights/range_sensor
/**:
  ros__parameters:
    arena: {min: [-8.0, -3.5, 0.0], max: [8.0, 3.5, 3.0]}
    simulator:
      start: [-6.0, 0.0]
      goals: [6.0, 0.0, 1.2]
      range_sensor: {range: 5.0}
      obstacles:
        tree_1: {type: cylinder, center: [-4.0, 0.2, 1.5], radius: 0.2, height: 3.0}
        tree_2: {type: cylinder, center: [-3.6, -2.0, 1.5], radius: 0.15, height: 3.0}
        tree_3: {type: cylinder, center: [-3.0, 2.1, 1.5], radius: 0.25, height: 3.0}
        tree_4: {type: cylinder, center: [-1.8, -0.8, 1.5], radius: 0.2, height: 3.0}
        tree_5: {type: cylinder, center: [-1.2, 1.2, 1.5], radius: 0.15, height: 3.0}
        tree_6: {type: cylinder, center: [-0.6, -2.6, 1.5], radius: 0.25, height: 3.0}
        tree_7: {type: cylinder, center: [0.4, -0.1, 1.5], radius: 0.2, height: 3.0}
        tree_8: {type: cylinder, center: [0.9, 2.4, 1.5], radius: 0.15, height: 3.0}
        tree_9: {type: cylinder, center: [1.8, -1.7, 1.5], radius: 0.25, height: 3.0}
        tree_10: {type: cylinder, center: [2.5, 0.9, 1.5], radius: 0.2, height: 3.0}
        tree_11: {type: cylinder, center: [3.8, -0.4, 1.5], radius: 0.15, height: 3.0}
        tree_12: {type: cylinder, center: [4.1, 2.2, 1.5], radius: 0.25, height: 3.0}
        tree_13: {type: cylinder, center: [4.3, -2.4, 1.5], radius: 0.2, height: 3.0}
