# Shapes written as formulas: a wavy wall with a round hole, a hoop, and a ball that breathes.
#   mav-nmpc simulate config/formulas.yaml --out flights/formulas
/**:
  ros__parameters:
    arena: {min: [-5.0, -3.0, 0.0], max: [6.0, 3.0, 3.0]}
    obstacles:
      wall:
        type: inequalities
        h: ["0.1^2 - (x + 2 - 0.3 * sin(2 * y))^2", "hypot(y - 1.5, z - 1.5) - 0.6"]
      hoop: {type: inequalities, h: ["0.12^2 - (hypot(y - 0.8, z - 1.4) - 0.8)^2 - (x - 0.5)^2"]}
      ball: {type: inequalities, h: ["0.5 + 0.2 * sin(t) - sqrt((x - 3)^2 + y^2 + (z - 1.2)^2)"]}
    simulator:
      start: [-4.0, -1.0]
      goals: [5.0, 0.0, 1.2]
