make_hospitals <- function(seed, n = 1200) {
  set.seed(seed)
  rows <- data.frame(
    x = rnorm(n), male = rbinom(n, 1, 0.5), hospital = sample(12, n, TRUE), creatinine = sample(7:17, n, TRUE) / 10,
    stage = ordered(sample(1:4, n, TRUE), 1:4, c("mild", "moderate", "severe", "critical"))
  )
  level <- ifelse(rows$hospital %% 2 == 1, 1, -1)
  rows$a <- rbinom(n, 1, plogis(1.2 * level))
  rows$y <- level + rows$a * (rows$x + 2 * rows$male - 1) + rnorm(n)
  cbind(rows, result = ifelse(rows$y > 0, "cured", "ill"), died = 1 * (rows$y < 0))
}

quietly <- function(expression) suppressWarnings(expression, c("IdentificationWarning", "DiscreteIndexWarning"))

fit_hospitals <- function(formula = y ~ x + male, data = make_hospitals(1), ...) {
  quietly(itr(formula, data, treatment = "a", ...))
}

reloaded <- function(rule) load_itr(save_itr(rule, tempfile(fileext = ".json")))

restored <- function(object) unserialize(serialize(object, NULL))

in_single_precision <- function(values) readBin(writeBin(values, raw(), size = 4), "double", length(values), size = 4)

test_that("a validation adjusts in the old study's terms, as a fit to the new study does", {
  need_python()
  new <- make_hospitals(2)
  given <- list(
    list(confounders = ~ factor(hospital)), list(propensity = ~ factor(hospital) + I(x^2)),
    list(confounders = ~ I(hospital %in% c(1, 3, 5, 7, 9, 11)) + cut(creatinine, c(0, 1, 1.4, 2)))
  )
  for (options in given) {
    fit <- do.call(fit_hospitals, options)
    expected <- average_effect(do.call(fit_hospitals, c(list(data = new), options)))$estimate
    for (rule in list(fit, restored(fit), reloaded(fit), simplify(fit), reloaded(simplify(fit)))) {
      expect_equal(expect_silent(average_effect(validate(rule, new)))$estimate, expected, tolerance = 1e-6)
    }
  }
  fit <- fit_hospitals(confounders = ~ factor(hospital) + splines::ns(creatinine, 3))
  expect_lt(abs(expect_silent(average_effect(validate(fit, new)))$estimate[[1]]), 0.25)
  is_odd <- function(code) code %% 2
  expect_warning(validate(fit_hospitals(confounders = ~ is_odd(hospital)), new), "is_odd.*confounders")
})

test_that("a computed outcome is read as it was, and other codes and the rule's own rows are doubted", {
  need_python()
  fit <- fit_hospitals(I(result == "cured") ~ x + male)
  new <- make_hospitals(2)
  expected <- held_out_value(validate(fit, new))$estimate
  for (rule in list(fit, simplify(fit), reloaded(fit))) {
    expect_error(validate(rule, transform(new, result = sub("cured", "well", result))), "'result' has the level 'well'")
    expect_warning(validate(rule, make_hospitals(1)), "learned from", class = "DataWarning")
  }
  for (rule in list(fit, reloaded(fit))) {
    expect_equal(held_out_value(validate(rule, transform(new, result = toupper(result))))$estimate, expected)
  }
  fit <- fit_hospitals(died ~ x + male, maximize = FALSE)
  expect_warning(validate(fit, transform(new, died = died + 1)), "was only ever 0, 1", class = "DataWarning")
  expect_warning(held_out_value(fit, data = make_hospitals(1)), "learned from", class = "DataWarning")
})

test_that("new patients' labels and codes are read by one reader", {
  need_python()
  fit <- fit_hospitals(y ~ x + male + stage + factor(hospital))
  new <- data.frame(x = 1, male = 1, stage = c("Mild ", "mild", "fatal", "mild"), hospital = c(1, 1, 1, 99))
  for (rule in list(fit, restored(fit), reloaded(fit))) {
    expect_error(predict(rule, new[1:3, ]), "'stage' has the level 'fatal'.*unseen", class = "InputError")
    expect_error(predict(rule, new[-3, ]), "'hospital' has the level 99.*unseen", class = "InputError")
    expect_warning(found <- predict(rule, new[1:3, ], unseen = "missing"), "In 1 of 3 rows")
    expect_equal(unname(found), c(found[[2]], found[[2]], NA))
    expect_warning(predict(rule, transform(new[1, ], male = 2)), "'male' was only ever 0, 1", class = "DataWarning")
  }
})

test_that("single precision is the decimal that was typed, and an ordered factor is asked about by range", {
  need_python()
  data <- transform(make_hospitals(1), y = y / 3 + a * ifelse(creatinine > 1.2 & stage >= "moderate", 3, -3))
  single <- transform(data, creatinine = in_single_precision(creatinine))
  best <- 1 * (data$creatinine > 1.2 & data$stage >= "moderate")
  for (old in list(data, single)) {
    fit <- fit_hospitals(y ~ I(creatinine > 1.2 & stage >= "moderate"), old)
    for (rule in list(fit, reloaded(fit), simplify(fit))) {
      expect_equal(predict(rule, single, type = "recommendation"), best)
      expect_equal(predict(rule, data, type = "recommendation"), best)
    }
  }
  expect_output(print(simplify(fit)), "stage is from moderate to critical")
})

test_that("the data are held against the options, and a patient in a gap is warned of", {
  need_python()
  expect_warning(fit_hospitals(died ~ x), "maximize = FALSE", class = "DataWarning")
  expect_silent(fit_hospitals(died ~ x, maximize = TRUE))
  expect_silent(fit_hospitals(I(died == 0) ~ x))
  expect_warning(fit_hospitals(propensity = 0.75), "contradict", class = "DataWarning")
  data <- transform(make_hospitals(1), a = a * (creatinine < 1.5))
  expect_warning(fit <- fit_hospitals(data = data, confounders = ~ log(creatinine)), "creatinine >= 1.5")
  for (rule in list(fit, restored(fit), reloaded(fit), simplify(fit))) {
    expect_warning(predict(rule, data.frame(x = 0, male = 1, creatinine = 1.6)), "1 of these", class = "OverlapWarning")
    expect_silent(predict(rule, data.frame(x = 0, male = 1, creatinine = 1)))
  }
})

test_that("a regime reads who is eligible as its study did", {
  need_python()
  data <- transform(make_hospitals(1), a2 = ifelse(result == "ill" & stage > "mild", rbinom(1200, 1, 0.5), NA))
  stages <- list(itr_stage(~ x, a), itr_stage(~ 1, a2, eligible = result != "cured" & stage > "mild"))
  regime <- quietly(fit_stages(data, y, stages))
  new <- data.frame(result = c("Cured", "ILL", "ill"), stage = c("severe", "severe", "mild"))
  expect_identical(is.na(predict(regime, new, stage = "a2", type = "recommendation")), c(TRUE, FALSE, TRUE))
  expect_error(predict(regime, new["result"], stage = "a2"), "no column 'stage'", class = "InputError")
})

test_that("a fit of layout 5 opens whole, with what it knows of its study", {
  need_python()
  kept <- readRDS(test_path("fit-v5.rds"))
  expect_warning(expect_equal(predict(kept$fit, kept$patients), kept$effect), class = "OverlapWarning")
  answers <- function(fit) list(predict(fit, kept$patients, interval = TRUE), predict_outcomes(fit, kept$patients))
  expect_equal(suppressWarnings(answers(kept$fit), "OverlapWarning"), kept$answers)
  expect_error(predict(kept$fit, transform(kept$patients, stage = "fatal")), "unseen", class = "InputError")
})

test_that("a harm that is turned round is no longer doubted", {
  need_python()
  fit <- fit_hospitals()
  new <- make_hospitals(2)
  expect_warning(fit_hospitals(died ~ x + male), "seems to be a harm")
  expect_no_warning(fit_hospitals(I(1 - died) ~ x + male))
  expect_no_warning(fit_hospitals(I(died == 0) ~ x + male))
  expect_warning(quietly(validate(fit, cbind(new, pain = new$y), outcome = pain)), "seems to be a harm")
  expect_no_warning(quietly(validate(fit, cbind(new, pain = -new$y), outcome = -pain)))
})
