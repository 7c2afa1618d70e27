"""Type names shared by every stage."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# The key in a table's attrs for {column: {label: number}}, where a file gave numbers their labels.
VALUE_CODES = "itrstat_value_codes"
