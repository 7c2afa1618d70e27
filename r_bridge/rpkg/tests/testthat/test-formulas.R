need_python()
trial <- transform(
  make_trial(),
  stage = ordered(sample(c("I", "II", "III"), 400, TRUE)), day = as.Date("2020-01-01") + sample(300, 400, TRUE),
  dose = sample(1:3, 400, TRUE)
)

alone_as_together <- function(fit, data = trial) {
  rows <- c(which.min(data$x1), which.max(data$x1), 5, 9)
  alone <- vapply(rows, function(row) predict(fit, droplevels(data[row, ])), 0)
  testthat::expect_equal(alone, intermediates(fit)$effect[rows])
}

test_that("a patient's answer does not depend on who else is in the batch", {
  settings <- list(k = 1)
  formulas <- c(
    y ~ x1 + x2 + as.numeric(stage), y ~ x1 + x2 + relevel(site, "c"), y ~ I(x1 - mean(x1)) + x2,
    y ~ cut(x1, 3) + x1 + x2,
    y ~ x1 + x2 + I(x1 > median(x1)), y ~ I(scale(x1)^2) + x1 + x2, y ~ x1 + x2 + as.numeric(day),
    y ~ x1 + x2 + I(stage >= "II"), y ~ x1 + x2 + as.numeric(factor(site)), y ~ splines::ns(x1, 3) + x2,
    y ~ x1 + x2 + factor(dose, labels = c("low", "mid", "high")), y ~ x1 + x2 + I(site > "a"),
    y ~ poly(x1, x2, degree = 2), y ~ x1 + x2 + sapply(x1, function(v) v^2), y ~ x1 + x2 + I(x1 > settings$k)
  )
  for (formula in formulas) alone_as_together(suppressWarnings(fit_trial(trial, formula), "itrstat_warning"))
  expect_error(fit_trial(trial, y ~ rank(x1) + x2), "rank\\(x1\\).*other rows", class = "InputError")
  expect_error(fit_trial(trial, y ~ ave(x1, site) + x2), "other rows", class = "InputError")
})

test_that("constants and the user's functions are frozen", {
  k <- 0.5
  breaks <- c(-Inf, 0, Inf)
  fit <- fit_trial(trial, y ~ x1 + x2 + pmax(x1 - k, 0) + cut(x2, breaks))
  before <- predict(fit)
  k <- 99
  rm(breaks)
  expect_equal(predict(fit), before)
  assign("itrstat_knot", 0.5, globalenv())
  hinge <- eval(quote(function(x) pmax(x - itrstat_knot, 0)), globalenv())
  fit <- fit_trial(trial, y ~ x1 + x2 + hinge(x1))
  rm("itrstat_knot", envir = globalenv())
  alone_as_together(fit)
})

test_that("what a formula cannot mean is refused", {
  expect_error(fit_trial(trial, y ~ x1 + offset(x2)), "offset", class = "InputError")
  expect_error(fit_trial(trial, cbind(dose, 3 - dose) ~ x1), "weights = n", class = "InputError")
  expect_error(fit_trial(trial, y ~ x1 + survival::cluster(dose)), "cluster =", class = "InputError")
  expect_error(fit_trial(trial, y ~ x1 + day), "Date", class = "InputError")
  expect_error(fit_trial(trial, propensity = glm(a ~ x1, binomial, trial)), "glm.*formula", class = "InputError")
})

test_that("outcomes of two labels work", {
  trial$cured <- ifelse(trial$y > 0, "Yes", "No")
  expected <- coef(fit_trial(trial, I(y > 0) ~ x1 + x2))
  expect_equal(coef(fit_trial(trial, cured ~ x1 + x2)), expected)
  expect_equal(coef(fit_trial(trial, I(cured == "Yes") ~ x1 + x2)), expected)
})

test_that("SPSS's missing codes are missing, and other codes get a warning", {
  coded <- transform(trial, x1 = replace(x1, 1:5, -99))
  expect_warning(fit_trial(coded), "'x1' is -99 in rows 1, 2", class = "DataWarning")
  coded$x1 <- structure(coded$x1, na_values = -99, class = c("haven_labelled_spss", "haven_labelled"))
  expect_warning(fit <- fit_trial(coded), "Dropped 5", class = "MissingDataWarning")
  expect_equal(coef(fit), coef(fit_trial(trial[-(1:5), ])))
})

test_that("accented text from read.csv works, in the C locale too", {
  file <- tempfile()
  writeLines(c("site", c(a = "a", b = "b\u00e1", c = "c\u00f1")[trial$site]), file, useBytes = TRUE)
  expected <- unname(predict(fit_trial(trial)))
  old <- Sys.getlocale("LC_CTYPE")
  on.exit(Sys.setlocale("LC_CTYPE", old))
  for (locale in c(old, "C")) {
    Sys.setlocale("LC_CTYPE", locale)
    read <- transform(trial, site = utils::read.csv(file)$site)
    fit <- fit_trial(read)
    expect_equal(unname(predict(fit, read)), expected)
    expect_equal(unname(predict(load_itr(save_itr(fit, tempfile())), read)), expected)
  }
})

test_that("a saved rule predicts as the fit does, or names the term that cannot be saved", {
  k <- 0.3
  formulas <- c(
    y ~ poly(x1, 3) + log(x2 + 9) * site + as.numeric(stage),
    y ~ scale(x1) + x2 + cut(x2, 3) + factor(dose) + pmax(x1 - k, 0) + I(stage >= "II" & x1 > 0),
    y ~ x1:site + I(x2^2) + ifelse(dose %in% c(1, 3), x2, 0) + factor(x2 > 1)
  )
  for (formula in formulas) {
    fit <- suppressWarnings(fit_trial(trial, formula, shrink = FALSE), "itrstat_warning")
    rule <- load_itr(save_itr(fit, tempfile()))
    expect_equal(predict(rule, trial), predict(fit))
    expect_equal(coef(rule), coef(fit))
  }
  log <- function(x) x^2
  for (term in c("splines::ns(x1, 3)", "log(x1 + 9)", "as.numeric(day)")) {
    fit <- suppressWarnings(fit_trial(trial, reformulate(c(term, "x2"), "y")), "itrstat_warning")
    expect_error(save_itr(fit, tempfile()), term, fixed = TRUE, class = "InputError")
  }
  expect_match(readLines(report(fit, tempfile())), "no form.*as.numeric\\(day\\)", all = FALSE)
})

test_that("integer64 is read without bit64", {
  bytes <- as.raw(c(120, rep(0, 7), rep(0, 7), 128, 254, rep(255, 7)))
  column <- structure(readBin(bytes, "double", 3, endian = "little"), class = "integer64")
  expect_equal(plain_column(column, "sbp"), c(120, NA, -2))
})
