library(testthat)
library(itrstat)

test_check("itrstat")
