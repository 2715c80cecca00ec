# Copy this file and edit it. It needs to hold only what differs from the defaults; the settings
# in comments show them. `mav-nmpc check FILE` validates it. All settings: docs/parameters.md.
/**:
  ros__parameters:
    # Obstacles at their true size, in metres. `center` is the geometric centre.
    # The pillar is the demo's: replace it with yours.
    obstacles:
      pillar: {type: cylinder, center: [0.0, 0.0, 1.0], radius: 0.45, height: 2.0}
      # crate: {type: box, center: [1.0, 2.0, 0.4], size: [0.8, 0.6, 0.8], rpy: [0.0, 0.0, 0.5]}
      # hoop: {type: inequalities, h: ["0.1^2 - (sqrt(y^2 + (z - 2)^2) - 0.8)^2 - (x - 4)^2"]}

    # On a real vehicle, set the arena to the volume that your mocap covers. Its bottom is the floor.
    # arena: {min: [-50.0, -50.0, 0.0], max: [50.0, 50.0, 10.0]}

    # vehicle: {radius: 0.24}     # a ball that holds the whole vehicle, propellers included
    # avoidance: {margin: 0.06}   # kept between that ball and every obstacle
    # limits: {tilt: 0.5, speed: 3.0}

    # mocap: {twist_frame: body}  # or world
    # autopilot: {type: px4, url: "/dev/ttyAMA0,921600"}   # see docs/first-flight-px4.md
    # thrust: {exponent: 2.0}     # 1.0 where ROSflight's motor model is on
    # model: {delay: 0.0}         # `mav-nmpc report` fits the model to a flight

    # weights:
    #   position: [12.0, 12.0, 30.0]   # higher follows the route more tightly
    #   input: [0.5, 30.0, 30.0]       # higher flies more gently

    # Where the simulated vehicle stands at the start: x and y, inside the arena.
    simulator: {start: [-2.0, 0.0]}
