#!/usr/bin/env bash
# Print the rpy2 that fits the R on the PATH. Later ones install under R 4.2, then fail on import.
Rscript -e 'cat(if (getRversion() >= "4.5") "rpy2>=3.6" else "rpy2==3.5.17")'
