# A three-speed driveline in per-unit quantities, referred to the gearbox output. The drive turns the wheels through
# an elastic shaft, and the gear sets the inertia, drag and torque that the shaft sees. A switch on the lever reports
# each shift, but not its direction, so signatures must tell the gears apart.
kind: switched
states: [gearbox_speed, shaft_torque, wheel_speed]
outputs: [gearbox_sensor, wheel_sensor]
inputs: [drive_torque]
modes:
  first:
    A: [[-0.5, -1, 0], [4, 0, -4], [0, 0.5, -0.5]]
    B: [[2], [0], [0]]
    C: [[1, 0, 0], [0, 0, 1]]
  second:
    A: [[-0.5, -1.78, 0], [4, 0, -4], [0, 0.5, -0.5]]
    B: [[2.67], [0], [0]]
    C: [[1, 0, 0], [0, 0, 1]]
  third:
    A: [[-0.5, -4, 0], [4, 0, -4], [0, 0.5, -0.5]]
    B: [[4], [0], [0]]
    C: [[1, 0, 0], [0, 0, 1]]
transitions:
  - {from: first, to: second, output: shift}
  - {from: second, to: third, output: shift}
  - {from: third, to: second, output: shift}
  - {from: second, to: first, output: shift}
timing:
  min_dwell: 2
detection:
  delay: 0.02
  threshold: 1e-7
  state_bound: 2
  input_bound: 0.6
  error_bound: 0.5
goal:
  decay_rate: 1
simulation:
  duration: 12
  initial_state: [0.3, 0.4, 0.3]
  input: 0.5 + 0.1 * sin(t)
  switches:
    - {at: 1, to: second}
    - {at: 3.5, to: third}
    - {at: 6, to: second}
    - {at: 9, to: first}
