"""Input past these limits is refused; docs/formats.md lists them for users."""

MAX_LINE_BYTES = 16 * 2**20
MAX_EVENT_BYTES = 128 * 2**20
MAX_PARTICLES = 200_000
MAX_WEIGHTS = 100_000
MAX_MOMENTUM = 1e15
# Sums of squared weights must stay finite.
MAX_WEIGHT = 1e100
MAX_OBJECTS_PER_TYPE = 2_000
MAX_OBJECT_TYPES = 200
MAX_YAML_BYTES = 2**20
MAX_YAML_NODES = 100_000
MAX_YAML_DEPTH = 50

# Not a refusal: a longer run of one event number is taken as independent records.
MAX_RECORDS_PER_EVENT = 1_000
