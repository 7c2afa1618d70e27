"""What is too small or too large to fit. docs/using/inputs.md states the same numbers."""

MIN_ROWS = 40
MIN_ROWS_PER_COLUMN = 4  # for a model that does not select among them
MIN_PER_ARM = 10
MIN_CLUSTERS = 10
MIN_CLUSTERS_PER_ARM = 3

MAX_COLUMNS = 10_000
MAX_UNSELECTED = 500  # columns in the paper's index, or in a working model that the user names
MAX_ARMS = 20
MAX_LEVELS = 1000
MAX_BASIS_SIZE = 50  # a degree or df in poly(), bs(), cr() or cc()
MAX_MAGNITUDE = 1e60  # fourth powers must not overflow
MAX_RULE_BYTES = 32 * 2**20
MAX_ORDERED_LEVELS = 50  # of an outcome; each has its own probability in the summary
