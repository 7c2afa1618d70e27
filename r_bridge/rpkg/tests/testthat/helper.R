need_python <- function() {
  if (nzchar(Sys.getenv("ITRSTAT_REQUIRE_PYTHON"))) stopifnot(itr_available())
  testthat::skip_if_not(itr_available(), "the Python package itrstat is not installed")
}

make_trial <- function(n = 400) {
  set.seed(1)
  trial <- data.frame(x1 = rnorm(n), x2 = rnorm(n), site = sample(c("a", "b", "c"), n, TRUE), a = rbinom(n, 1, 0.5))
  trial$y <- trial$x1 + trial$a * ((trial$x1 + trial$x2 + (trial$site == "b"))^2 - 2) + rnorm(n) / 2
  trial
}

fit_trial <- function(data, formula = y ~ x1 + x2 + site, ...) itr(formula, data, treatment = "a", ...)
