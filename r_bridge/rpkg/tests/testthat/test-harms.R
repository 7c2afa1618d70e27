harm_trial <- function(n = 800, seed = 1, arms = c("placebo", "drug")) {
  set.seed(seed)
  trial <- data.frame(clot = rnorm(n), egfr = runif(n, 20, 120), sex = sample(c("F", "M"), n, TRUE),
                      price = runif(n, 0, 0.2), arm = factor(sample(arms, n, TRUE), arms))
  treated <- trial$arm != "placebo"
  trial$stroke <- rbinom(n, 1, plogis(trial$clot - 1 - treated))
  trial$time <- rexp(n, exp(treated - trial$egfr / 40))
  trial$bled <- trial$time < 2
  trial$time <- pmin(trial$time, 2)
  trial
}

fit_strokes <- function(trial, ...) itr(stroke ~ clot + sex, trial, "arm", control = "placebo", maximize = FALSE, ...)

fit_bleeds <- function(trial) {
  formula <- survival::Surv(time, bled) ~ log(egfr) + sex
  itr(formula, trial, "arm", control = "placebo", horizon = 1, target = "probability")
}

test_that("a column gives each patient their own cost, and a capacity takes those who gain most", {
  need_python()
  trial <- harm_trial()
  new <- harm_trial(200, 2)
  fit <- itr(stroke ~ clot + sex, trial, arm, control = "placebo", maximize = FALSE, cost = price)
  gains <- unname(-predict(fit, new[c("clot", "sex")]) - new$price)
  path <- save_itr(fit, tempfile())
  for (rule in list(fit, load_itr(path), unserialize(serialize(fit, NULL)))) {
    expect_equal(predict(rule, new, type = "recommendation") == "drug", gains > 0)
    expect_setequal(which(predict(rule, new, type = "recommendation", capacity = 9) == "drug"), order(-gains)[1:9])
    expect_error(predict(rule, new[c("clot", "sex")], type = "recommendation"), "own cost is read from 'price'")
  }
  expect_warning(predict(fit, transform(new, price = 0), type = "recommendation", budget = 0.1), "overspend")
  expect_equal(summary(validate(fit, new))$held_out, summary(validate(load_itr(path), new))$held_out)
  price <- 0.1 # a variable of the caller's comes first
  by_number <- itr(stroke ~ clot + sex, trial, arm, control = "placebo", maximize = FALSE, cost = price)
  by_column <- fit_strokes(transform(trial, price = 0.1), cost = c(drug = "price"))
  expect_equal(summary(by_column)$held_out, summary(by_number)$held_out)
})

test_that("a net benefit is predicted, judged, saved, restored and validated", {
  need_python()
  skip_if_not_installed("survival")
  trial <- harm_trial()
  new <- harm_trial(400, 2)
  strokes <- fit_strokes(trial)
  bleeds <- fit_bleeds(trial)
  rule <- net_benefit(strokes, bleeds, 0.7)
  loaded <- load_itr(save_itr(rule, tempfile()))
  restored <- unserialize(serialize(rule, NULL))
  for (one in list(rule, loaded, restored)) {
    expect_equal(predict(one, new), 0.7 * predict(bleeds, new) - predict(strokes, new))
    expect_equal(summary(one)$held_out, summary(rule)$held_out)
  }
  found <- frontier(restored, at = c(0, 0.7))
  expect_equal(0.7 * found$harm[[2]] - found$benefit[[2]], summary(rule)$held_out$estimate[[1]])
  expect_equal(summary(validate(rule, new))$held_out, summary(validate(loaded, new))$held_out, tolerance = 1e-6)
  expect_s3_class(summary(validate(simplify(rule), new)), "summary_itr")
  page <- readLines(report(rule, tempfile(), subgroups = "sex"), warn = FALSE)
  expect_true(any(grepl("Exchange rate", page)))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_invisible(plot(found))
  expect_invisible(plot(rule))
  expect_error(net_benefit(strokes, fit_bleeds(trial[-1, ])), "not of the same patients")
  expect_error(net_benefit(strokes, rule), "must be a fit of one outcome")
})
