"""The stated limits on input. Each is well above real use and checked before the work it guards."""

MEGABYTE = 2**20

MAX_SPEC_BYTES = 2 * MEGABYTE
# The TOML in a pulse file has its matrix files inlined, so it may be larger than a spec file.
MAX_STORED_SPEC_BYTES = 256 * MEGABYTE
MAX_MATRIX_TEXT_BYTES = 32 * MEGABYTE
MAX_COEFFICIENT_BYTES = 16 * MEGABYTE
MAX_NESTING = 16
MAX_TABLES = 256
MAX_NAME_LENGTH = 64

MAX_DIMENSION = 4096
MAX_GATE_MATRIX_SIZE = 1024
MAX_MATRIX_ENTRIES = MAX_GATE_MATRIX_SIZE**2
MAX_STEPS = 20_000_000
MAX_PARAMETERS = 100_000
MAX_CARRIERS = 1_000
MAX_ITERATIONS = 1_000_000_000
MAX_RESTARTS = 1_000_000
MAX_SEED = 2**63 - 1

MAX_NOISE_POINTS = 64
MAX_NOISE_NODES = 1_000
MAX_SWEEP_KEYS = 64
MAX_SWEEP_TASKS = 1_000_000

# No number may exceed this in GHz, ns or seconds, which keeps their products far from overflow.
MAX_MAGNITUDE = 1e12
