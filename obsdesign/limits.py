"""Sizes past which input is refused. The file reference lists them for users."""

FILE_BYTES = 32 * 2**20
NESTING = 32
VALUES = 1_300_000
ALIAS_VALUES = 200_000
STATES = 1000
AGENTS = 500
SENSORS = 100
MODES = 1000
TRANSITIONS = 20_000
AUTOMATON_STATES = 20_000
DROPOUTS = 1000
STEPS = 100_000  # of a discrete plant, from one sample to the next
EXPRESSION_LENGTH = 500
SIMULATION_EVENTS = 200_000
