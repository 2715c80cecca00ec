# The experiment of Small, Sopasakis, Fresk, Patrinos and Nikolakopoulos, "Aerial navigation in
# obstructed environments with embedded nonlinear model predictive control".
# It is for comparison: its obstacle is a soft cost, and our additions to the paper are switched off.
#   mav-nmpc simulate config/paper.yaml --start -2 0.01 1 --goal 2 0 1.5 --out flights/paper
/**:
  ros__parameters:
    horizon: {steps: 40, dt: 0.05, integrator: euler}
    model:
      drag: [0.1, 0.1, 0.2]
      time_constant: [0.5, 0.5]
      gain: [1.0, 1.0]
      adapt: false
    weights:
      position: [3.0, 3.0, 12.0]
      velocity: [1.0, 1.0, 1.0]
      attitude: [3.0, 3.0]
      input: [2.0, 10.0, 10.0]
      input_rate: [0.0, 0.0, 0.0]
      terminal_scale: 10.0
    limits: {tilt: 0.5, thrust: [0.0, 19.62]}
    solver: {direction: lbfgs, tolerance: 0.001, max_iterations: 200}
    avoidance: {guide: false, constraints: false}
    obstacles:
      # The pillar, enlarged by the vehicle's 0.24 m ball and a 0.06 m allowance.
      pillar:
        type: inequalities
        h: ["0.75^2 - x^2 - y^2", "z", "2.3 - z"]
        penalty: product
        weight: 10000.0
    simulator:
      obstacles:
        true_pillar: {type: cylinder, center: [0.0, 0.0, 1.0], radius: 0.45, height: 2.0}
