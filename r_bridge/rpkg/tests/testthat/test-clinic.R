make_clinic <- function(n = 1200, seed = 1, older = 0) {
  set.seed(seed)
  rows <- data.frame(
    age = round(rnorm(n, 60 + older, 12)), crp = round(rlnorm(n, 1.5, 0.8), 1), stage = sample(1:3, n, TRUE),
    arm = factor(sample(c("none", "drug"), n, TRUE), c("none", "drug"))
  )
  rows$y <- rows$age / 30 + (rows$arm == "drug") * ifelse(rows$age > 60 & rows$stage == 3, 2, -0.7) + rnorm(n)
  rows
}

fit_clinic <- function(data = make_clinic(), formula = y ~ splines::ns(age, 2) + log(crp) + factor(stage), ...) {
  suppressWarnings(itr(formula, data, treatment = "arm", treated = "drug", ...), "IdentificationWarning")
}

test_that("a card asks about the raw columns, and is saved although the formula could not be", {
  need_python()
  data <- make_clinic()
  card <- simplify(fit_clinic(data))
  expect_output(print(card), "age > 60")
  expect_output(print(card), "stage is 3")
  given <- predict(card, data[c("age", "stage")], type = "recommendation")
  expect_identical(given, factor(ifelse(data$age > 60 & data$stage == 3, "drug", "none"), c("none", "drug")))
  loaded <- load_itr(save_itr(card, tempfile(fileext = ".json")))
  expect_identical(predict(loaded, data, type = "recommendation"), as.character(given))
  saveRDS(card, path <- tempfile())
  expect_equal(held_out_value(readRDS(path)), held_out_value(card))
  expect_true("gain_over_full" %in% summary(card)$held_out$term)
  page <- report(card, tempfile(fileext = ".html"), subgroups = ~stage)
  expect_length(grep("<form", readLines(page, warn = FALSE)), 1)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(card), card)
  expect_identical(plot(loaded), loaded)
  expect_output(print(simplify(card, "points", covariates = ~ age + stage)), "points? +if")
  expect_error(simplify(loaded), "holds no data", class = "InputError")
})

test_that("a card with one arm for all reads no column", {
  need_python()
  card <- simplify(fit_clinic(cost = 9))
  expect_identical(as.character(predict(card, data.frame(id = 1:3), type = "recommendation")), rep("none", 3))
})

test_that("a validation scores the rule as held_out_value() does on new data", {
  need_python()
  fit <- fit_clinic(formula = y ~ age + log(crp) + factor(stage))
  new <- make_clinic(800, 2, older = 6)
  validation <- validate(fit, new)
  expect_equal(held_out_value(validation)$estimate, held_out_value(fit, data = new)$estimate, tolerance = 1e-6)
  patients <- summary(validation)$patients
  expect_equal(patients$new[patients$term == "stage = 3"], mean(new$stage == 3))
  expect_equal(groups(validation, by = age > 60)$rows, as.vector(table(new$age > 60)))
  renamed <- data.frame(new[1:3], pain = -new$y, got = new$arm == "drug", w = 1)
  again <- validate(fit, renamed, outcome = -pain, treatment = got, treated = TRUE, weights = w)
  expect_equal(held_out_value(again)$estimate, held_out_value(validation)$estimate)
  saveRDS(validation, path <- tempfile())
  expect_identical(summary(readRDS(path))$text, summary(validation)$text)
  expect_true(file.exists(report(validation, tempfile(fileext = ".html"))))
  expect_error(validate(fit, renamed), "outcome", class = "InputError")
  expect_error(validate(fit, new, method = "paper"), "refits nothing", class = "InputError")
})

test_that("a censored rule of several arms and a regime can be validated", {
  need_python()
  skip_if_not_installed("survival")
  colon <- stats::na.omit(subset(survival::colon, etype == 2))
  fit <- suppressWarnings(
    itr(Surv(time, status) ~ age + nodes, colon[1:450, ], treatment = rx, control = "Obs", horizon = 1825)
  )
  new <- transform(colon[-(1:450), ], days = time, dead = status + 1, time = NULL)
  validation <- validate(fit, new, outcome = Surv(days, dead))
  expected <- held_out_value(fit, data = colon[-(1:450), ])
  expect_equal(held_out_value(validation)$estimate, expected$estimate, tolerance = 1e-6)
  expect_equal(calibration(validation["Lev"])$estimate, calibration(validation)$estimate[[1]])
  staged <- function(seed) {
    rows <- transform(make_clinic(600, seed), a2 = rbinom(600, 1, 0.5))
    transform(rows, y = y + a2 * (log(crp) - 1.5) * 2)
  }
  stages <- list(itr_stage(~ age + stage, arm, control = "none"), itr_stage(~ log(crp), a2))
  validation <- validate(suppressWarnings(fit_stages(staged(1), y, stages)), staged(2))
  expect_identical(summary(validation)$grade, "shown")
  expect_gt(calibration(validation["a2"])$conf_low, 0.5)
})

test_that("sensitivity() erases the estimate at its robustness value, and plots", {
  need_python()
  found <- sensitivity(fit <- fit_clinic())
  expect_identical(found$term, c("average", "gain_over_all", "gain_over_none"))
  expect_equal(sensitivity(fit, strength = rep(found$robustness_value[[2]], 2))$bound_low[[2]], 0)
  expect_setequal(attr(found, "terms")$covariates$covariate, c("age", "crp", "stage"))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(found), found)
})

test_that("a small rule of layout 4 and a validation of layout 1 open whole", {
  need_python()
  kept <- readRDS(test_path("clinic-v1.rds"))
  expect_identical(predict(kept$card, kept$patients, type = "recommendation"), kept$arms)
  expect_identical(summary(kept$card)$grade, "shown")
  expect_equal(suppressWarnings(held_out_value(kept$validation), "RefitWarning")$estimate, kept$value, tolerance = 0.02)
})

test_that("a fit of any earlier layout can be simplified", {
  need_python()
  for (name in c("fit-v1.rds", "fit-v2.rds")) {
    fit <- Find(function(one) inherits(one, "itr"), c(list(kept <- readRDS(test_path(name))), kept))
    card <- suppressWarnings(simplify(fit), "RefitWarning")
    expect_length(predict(card, fit$data, type = "recommendation"), nrow(fit$data))
  }
})
