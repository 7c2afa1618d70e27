need_python()
trial <- make_trial()
fit <- fit_trial(trial)

test_that("a fit has R's usual methods", {
  expect_equal(coef(fit), c(x1 = 1, x2 = 1, siteb = 1, sitec = 0), tolerance = 0.15)
  expect_equal(unname(sqrt(diag(vcov(fit)))), tidy(fit)$std.error)
  expect_equal(unname(confint(fit, "x2", level = 0.9)[, 2]), index(fit, level = 0.9)$conf_high[[2]])
  expect_equal(nobs(fit), 400)
  expect_output(print(fit), "if the index is below")
  expect_output(print(summary(fit)), "confirmed by cross-validation")
  expect_equal(broom::glance(fit)$roots, 2)
  expect_equal(broom::augment(fit)$.score, intermediates(fit)$score)
  expect_equal(predict(fit, type = "recommendation"), as.integer(predict(fit) > 0))
})

test_that("every inference function gives a data frame that plots", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  results <- c(robustness, propensity, baseline, index, curve, roots, value, held_out_value, heterogeneity,
               single_index_check, overlap, budget)
  for (result in results) {
    table <- result(fit, level = 0.9)
    expect_s3_class(table, "data.frame")
    expect_equal(names(table)[1:5], c("term", "estimate", "std_error", "conf_low", "conf_high"))
    expect_silent(plot(table))
  }
  expect_silent(plot(fit, main = "a title"))
  expect_silent(plot(fit, "cv"))
  expect_equal(curve(x^2, 0, 2, n = 3)$y, c(0, 1, 4))
})

test_that("R's formula habits work, also for one new row", {
  expect_equal(coef(fit_trial(trial, y ~ .)), coef(fit))
  degree <- 2
  habits <- fit_trial(trial, y ~ poly(x1, degree) + log(x2 + 9) * factor(site) + I(x2^2))
  expect_length(coef(habits), 8)
  expect_equal(unname(predict(habits, trial[7, ])), intermediates(habits)$effect[[7]])
})

test_that("factors, tibbles and labelled columns give the same fit, and labels come back", {
  forms <- list(
    tibble::as_tibble(trial), transform(trial, site = ordered(site, c("a", "b", "c", "unused"))),
    transform(trial, a = a == 1),
    transform(
      trial,
      site = haven::labelled(match(site, letters), c(a = 1L, b = 2L, c = 3L)),
      a = haven::labelled(a, c(placebo = 0, drug = 1))
    )
  )
  for (form in forms) expect_equal(coef(fit_trial(form)), coef(fit))
  named <- fit_trial(transform(trial, a = factor(a, labels = c("placebo", "drug"))), treated = "drug")
  expect_equal(predict(named, type = "recommendation"), factor(predict(fit, type = "r"), labels = c("placebo", "drug")))
})

test_that("missing values of every type are dropped before transforms", {
  holed <- transform(trial, flag = c(NA, rep(c(TRUE, FALSE), length.out = 399)), unused = NA)
  holed$x1[2] <- holed$site[3] <- holed$a[4] <- NA
  formula <- y ~ poly(x1, 2) + x2 + site + flag
  expect_warning(dropped <- fit_trial(holed, formula), "Dropped 4 of 400.*flag: 1", class = "MissingDataWarning")
  expect_equal(coef(dropped), coef(fit_trial(holed[-(1:4), ], formula)))
  expect_equal(unname(is.na(predict(dropped, holed[1:4, ]))), c(TRUE, TRUE, TRUE, FALSE))
})

test_that("bad input gives an R condition that names it, with no traceback", {
  expect_bad <- function(call, message) {
    error <- expect_error(call, message, class = "itrstat_error")
    expect_false(grepl("Traceback|\\.py", conditionMessage(error)))
  }
  expect_bad(fit_trial(transform(trial, a = a + 1)), "treated=")
  expect_bad(fit_trial(transform(trial, x2 = 2 * x1)), "collinear")
  expect_bad(fit_trial(transform(trial, x2 = replace(x2, 9, Inf))), "'x2' is infinite in row 9")
  expect_bad(fit_trial(transform(trial, x2 = replace(x2, 9, "high"))), "'high' in row 9.*factor\\(x2\\)")
  expect_bad(fit_trial(transform(trial, site = paste0("p", 1:400))), "ID")
  expect_bad(fit_trial(trial, y ~ x9), "no column 'x9'")
  expect_bad(fit_trial(trial, seed = 2.5), "whole number")
  expect_bad(fit_trial(trial, bandwith = 1), "no option 'bandwith'")
  expect_bad(predict(fit, transform(trial, site = "z")), "site")
  expect_bad(predict(fit, trial[-1]), "no column 'x1'")
})

test_that("every kind of option crosses", {
  line <- parametric_model(function(x, alpha) drop(cbind(1, x) %*% alpha), numeric(5))
  expect_equal(
    baseline(fit_trial(trial, baseline = line))$std_error, baseline(fit_trial(trial, baseline = "linear"))$std_error,
    tolerance = 1e-5
  )
  known <- fit_trial(trial, propensity = rep(0.5, 400), cluster = rep(1:100, 4), start = c(x1 = 1, x2 = 1))
  expect_equal(intermediates(known)$pi, rep(0.5, 400))
  expect_length(coef(fit_trial(trial, y ~ x1, confounders = ~site)), 1)
  scored <- held_out_value(fit, data = make_trial(300), rule = function(new) rep(1, nrow(new)))
  expect_equal(scored$estimate[[1]], scored$estimate[[2]])
  before <- .Random.seed
  summary(fit_trial(trial))
  expect_identical(.Random.seed, before)
})

test_that("a fit survives saveRDS in a new process", {
  file <- tempfile(fileext = ".rds")
  saveRDS(fit, file)
  code <- sprintf("library(itrstat); f <- readRDS('%s'); print(f); saveRDS(list(predict(f), roots(f)), '%1$s')", file)
  printed <- system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = TRUE, stderr = FALSE)
  expect_match(printed[[1]], "Rule: give")
  expect_equal(readRDS(file), list(predict(fit), roots(fit)))
})

test_that("a fit saved in layout 1 opens for good", {
  kept <- readRDS(test_path("fit-v1.rds"))
  expect_equal(predict(kept$fit), kept$effect)
  expect_output(print(kept$fit), "Rule: treat")
  expect_equal(nrow(suppressWarnings(index(kept$fit), "RefitWarning")), 4)
})

test_that("a fit saved in layout 2 opens for good", {
  kept <- readRDS(test_path("fit-v2.rds"))
  expect_equal(predict(kept$fit), kept$effect)
  expect_equal(predict(kept$fit, type = "recommendation"), kept$recommendation)
  expect_output(print(kept$fit["A"]), "Rule: treat")
  expect_equal(nrow(suppressWarnings(index(kept$fit), "RefitWarning")), 8)
})

for (name in c("fit-v1.rds", "fit-v2.rds", "fit-v3.rds", "fit-v3-arms.rds", "fit-v4.rds")) {
  test_that(paste("the fit in", name, "stays the rule that it was"), {
    need_python()
    fit <- readRDS(test_path(name))$fit
    effect <- unname(as.matrix(predict(fit)))
    outcomes <- suppressWarnings(unname(predict_outcomes(fit)), "RefitWarning")
    expect_equal(outcomes[, -1, drop = FALSE] - outcomes[, 1], effect)
    saved <- suppressWarnings(load_itr(save_itr(fit, tempfile())), "RefitWarning")
    expect_equal(unname(as.matrix(predict(saved, fit$data))), effect)
  })
}

test_that("an index beside the rule is warned of when its coefficients are first asked for", {
  need_python()
  set.seed(3)
  trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), x3 = rnorm(300), a = rbinom(300, 1, 0.5), y = rnorm(300))
  fit <- expect_silent(itr(y ~ x1 + x2 + x3, trial, treatment = a))
  expect_warning(coef(unserialize(serialize(fit, NULL))), class = "IdentificationWarning")
  expect_warning(confint(fit), class = "IdentificationWarning")
  expect_silent(coef(fit))
  expect_warning(itr(y ~ x1 + x2 + x3, trial, treatment = a, shared_index = TRUE), class = "IdentificationWarning")
})

test_that("a new fit holds its whole rule, which needs no data and outlasts a different refit", {
  need_python()
  set.seed(2)
  trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
  trial$y <- with(trial, x2 + a * (x1 > 0) + rnorm(300))
  fit <- itr(y ~ x1 + x2, trial, treatment = a)
  answers <- function(one) list(predict(one, interval = TRUE), predict_outcomes(one), summary(one)$text)
  restored <- unserialize(serialize(fit, NULL))
  restored$inputs$options$shrink <- FALSE # as if this version fitted it differently
  expect_equal(expect_silent(answers(restored)), answers(fit))
  expect_true(is_gone(restored$live$handle))
  expect_warning(found <- modifiers(restored), class = "RefitWarning")
  expect_equal(found$term, c("x1", "x2"))
  expect_silent(plot(found))
  saved <- suppressWarnings(load_itr(save_itr(restored, tempfile())), "RefitWarning")
  expect_equal(predict(saved, trial, interval = TRUE), answers(fit)[[1]])
})

test_that("a study may have more columns than rows", {
  need_python()
  set.seed(1)
  wide <- cbind(as.data.frame(matrix(rnorm(150 * 600), 150)), a = rbinom(150, 1, 0.5))
  wide$y <- 3 * wide$a * wide$V7 + rnorm(150)
  fit <- itr(y ~ ., wide, treatment = a)
  expect_equal(modifiers(fit)$term[[1]], "V7")
  expect_gt(cor(predict(fit, wide), wide$V7), 0.95)
  expect_error(coef(fit), "too many columns")
})

test_that("itr() has every option of Python's, with its default", {
  declared <- python("defaults")
  expect_equal(as.list(formals(itr))[names(declared)], declared)
})

test_that("a fit of layout 3, whose effect follows risk, opens for good", {
  kept <- readRDS(test_path("fit-v3.rds"))
  expect_equal(predict(kept$fit), kept$effect)
  expect_equal(predict(kept$fit, type = "recommendation"), kept$recommendation)
  expect_output(print(kept$fit), "expected outcome")
  expect_equal(suppressWarnings(predict_outcomes(kept$fit), "RefitWarning"), kept$outcomes, tolerance = 0.1)
})
