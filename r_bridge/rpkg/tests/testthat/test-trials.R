need_python()
skip_if_not_installed("survival")
deaths <- subset(survival::colon, etype == 2)
fit_colon <- function(formula = survival::Surv(time, status) ~ age + log(nodes + 1) + factor(differ), ...) {
  suppressWarnings(itr(formula, deaths, "rx", control = "Obs", horizon = 1825, ...), "IdentificationWarning")
}
fit <- fit_colon(missing = "keep", cost = c(Lev = 10, `Lev+5FU` = 30))

test_that("censored times, three arms and missing values combine", {
  expect_equal(nobs(fit), 929)
  expect_equal(colnames(predict(fit)), c("Lev", "Lev+5FU"))
  best <- max.col(cbind(0, sweep(predict(fit), 2, c(10, 30))), "first")
  expect_equal(predict(fit, type = "recommendation"), factor(levels(deaths$rx), levels(deaths$rx))[best])
  expect_false(anyNA(predict(fit, data.frame(age = NA, nodes = NA, differ = NA))))
  expect_equal(predict(fit["Lev"], deaths), predict(fit)[, "Lev"])
  expect_equal(index(fit["Lev"])$estimate, unname(coef(fit)[, "Lev"]))
  expect_equal(nobs(fit["Lev"]), 625)
  expect_error(fit["Obs"], "Choose from Lev", class = "InputError")
  expect_equal(predict(load_itr(save_itr(fit, tempfile())), deaths), predict(fit))
  expect_equal(held_out_value(fit, rule = rep("Lev", 929))$estimate[[1]], held_out_value(fit)$estimate[[3]])
  expect_equal(suppressWarnings(predict(unserialize(serialize(fit, NULL)), interval = TRUE)$Lev.estimate),
               unname(predict(fit)[, "Lev"]))
})

test_that("every result plots for each arm", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit))
  for (result in c(curve, budget, overlap, groups, ranking, calibration, importance)) expect_silent(plot(result(fit)))
})

test_that("Surv() has survival's own codings", {
  expected <- predict(fit_colon(time ~ age, event = status))
  expect_equal(predict(fit_colon(Surv(time, status + 1) ~ age)), expected)
  expect_equal(predict(fit_colon(Surv(event = status == 1, time = time) ~ age)), expected)
  expect_error(fit_colon(Surv(time, status + sex) ~ age), "status == 2", class = "InputError")
  expect_error(fit_colon(Surv(time - 1, time, status) ~ age), "right-censored", class = "InputError")
})

test_that("without covariates in the working models, the arms' values are survival's restricted means", {
  plain <- fit_colon(Surv(time, status) ~ age, baseline = "constant", propensity = "constant")
  means <- summary(survival::survfit(survival::Surv(time, status) ~ rx, deaths), rmean = 1825)$table[, "rmean"]
  expect_equal(held_out_value(plain)$estimate[2:4], unname(means), tolerance = 1e-8)
})

test_that("known propensities are given by arm", {
  known <- fit_colon(Surv(time, status) ~ age, propensity = c(Obs = 0.3, Lev = 0.3, `Lev+5FU` = 0.4))
  expect_equal(unique(intermediates(known)$`pi[Lev+5FU]`), 0.4)
})

test_that("the benefit follows risk, as a logistic regression has it", {
  set.seed(4)
  rows <- data.frame(age = rnorm(4000), sbp = rnorm(4000), arm = rbinom(4000, 1, 0.5))
  rows$died <- rbinom(4000, 1, plogis(rows$age - 0.6 * rows$sbp - 1.5 - 0.7 * rows$arm))
  fit <- suppressWarnings(itr(died ~ age + sbp, rows, treatment = arm, maximize = FALSE, scale = "relative"))
  logistic <- glm(died ~ age + sbp + arm, binomial, rows)
  outcomes <- predict_outcomes(fit)
  expect_equal(colnames(outcomes), c("0", "1"))
  expect_equal(outcomes[, "0"], predict(logistic, transform(rows, arm = 0), type = "response"), tolerance = 0.05)
  expect_equal(outcomes[, "1"] - outcomes[, "0"], predict(fit))
  expect_equal(predict_outcomes(load_itr(save_itr(fit, tempfile())), rows), outcomes)
  expect_equal(predict(unserialize(serialize(fit, NULL))), predict(fit))
  expect_true(summary(fit)$follows_risk)
  groups <- risk_groups(fit, score = age - sbp, count = 3)
  expect_equal(groups$nnt, -1 / groups$estimate)
  expect_lt(average_effect(fit, scale = "odds")$conf_high[[1]], 1)
  pdf(NULL)
  on.exit(dev.off())
  for (shown in list(fit, groups, decision_curve(fit), average_effect(fit, scale = "ratio"))) {
    expect_identical(plot(shown), shown)
  }
})

test_that("the summary is graded, and it and the report use the columns' labels", {
  trial <- make_trial()
  attr(trial$y, "label") <- "pain relief"
  attr(trial$x1, "label") <- "ignored"
  trial$region <- rep(c("north", "south"), 200)
  labelled <- fit_trial(trial, labels = c(x1 = "age at entry"))
  expect_equal(summary(labelled)$grade, "shown")
  expect_match(summary(labelled)$verdict, "the mean pain relief was", all = FALSE)
  expect_equal(coef(labelled), coef(fit_trial(make_trial())))
  page <- readLines(report(labelled, tempfile(fileext = ".html"), subgroups = c("region", "x1")))
  for (heading in c(">region<", ">Age at entry<")) expect_match(page, heading, all = FALSE)
  expect_error(fit_trial(trial, labels = c(x9 = "none")), "not a column", class = "InputError")
})
