"""Type names shared by every stage."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# The key in a table's attrs for {column: {label: number}}, where a file gave numbers their labels.
VALUE_CODES = "itrstat_value_codes"
# The key for {column: words}, where a file described its columns. It is the one that pandas.read_spss uses.
COLUMN_LABELS = "column_names_to_labels"
