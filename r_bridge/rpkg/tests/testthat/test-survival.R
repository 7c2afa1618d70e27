need_python()
skip_if_not_installed("survival")
skip_if_not_installed("haven")

censored_trial <- function(n = 600) {
  set.seed(1)
  d <- data.frame(age = rnorm(n, 60, 10), bmi = rnorm(n, 27, 4), arm = sample(c("ctl", "drug"), n, TRUE))
  time <- rexp(n, 1 / ifelse(d$arm == "drug", 1100, 600))
  lost <- runif(n, 100, 1600)
  cbind(d, time = ceiling(pmin(time, lost)), status = 1 * (time <= lost), site = sample(8, n, TRUE))
}

average_of <- function(formula, d, horizon = 730, ...) {
  fit <- suppressWarnings(itr(formula, d, treatment = "arm", control = "ctl", horizon = horizon, ...),
                          "IdentificationWarning")
  average_effect(fit)$estimate[[1]]
}
usual <- survival::Surv(time, status) ~ age + bmi

test_that("a flag that means censored is doubted, until the call says which code is the event", {
  d <- transform(censored_trial(), CNSR = 1 - status)
  d$vital <- haven::labelled(2 - d$status, c(Dead = 1, Alive = 2))
  d$coded <- haven::labelled(d$CNSR, c(Event = 0, Censored = 1))
  expect_warning(average_of(survival::Surv(time, CNSR) ~ age + bmi, d), "seems to mark who was censored")
  expect_warning(average_of(survival::Surv(time, vital) ~ age + bmi, d), "'Alive' is taken as the event")
  expect_error(average_of(time ~ age + bmi, d, event = coded), "labelled 'Censored'")
  expect_equal(expect_silent(average_of(survival::Surv(time, CNSR == 0) ~ age + bmi, d)), average_of(usual, d))
  expect_equal(expect_silent(average_of(time ~ age + bmi, d, event = CNSR == 0)), average_of(usual, d))
  expect_error(average_of(usual, transform(d, status = ifelse(status, 1, NA))), "blanks mean censored")
})

test_that("weights see the status as it is in the data, and a horizon keeps its unit", {
  d <- transform(censored_trial(), status = status + 1, followed = as.difftime(time, units = "days"))
  d$w <- ifelse(d$status == 2, 1, 4)
  expect_equal(average_of(usual, d, weights = ifelse(status == 2, 1, 4)), average_of(usual, d, weights = w))
  weeks <- as.difftime(104, units = "weeks")
  expect_equal(average_of(survival::Surv(followed, status) ~ age + bmi, d, weeks), average_of(usual, d, 728))
  expect_error(average_of(usual, d, weeks), "the times have no unit")
})

test_that("survival's special terms are refused", {
  d <- censored_trial()
  expect_error(average_of(update(usual, ~ . + survival::strata(site)), d), "confounders")
  expect_error(average_of(update(usual, ~ . + cluster(factor(site))), d), "Give cluster =")
})

test_that("a blank arm is missing, and an arm that loses every row is named", {
  d <- censored_trial()
  expect_warning(found <- average_of(usual, transform(d, arm = replace(arm, 1:40, ""))), "arm: 40")
  expect_equal(found, average_of(usual, d[-(1:40), ]))
  d[1:50, c("arm", "bmi")] <- list("surgery", NA)
  expect_match(capture_warnings(average_of(usual, d)), "rows of the arm 'surgery'", all = FALSE)
})

test_that("for mice, tidy() keeps arms apart, and anchors too", {
  set.seed(1)
  d <- data.frame(w = rnorm(600), u = rnorm(600), v = rnorm(600), arm = sample(c("ctl", "A", "B"), 600, TRUE))
  d$y <- with(d, (arm == "A") * (u + v) + (arm == "B") * (u - v) + rnorm(600) / 2)
  table <- tidy(itr(y ~ u + v, d, treatment = arm, control = "ctl"), effects = "fixed")
  expect_equal(round(table$estimate[table$term == "v"]), c(1, -1))
  expect_equal(table$y.level[table$term == "v"], c("A", "B"))
  expect_warning(tidy(itr(y ~ w + u + v, d, treatment = arm, control = "ctl"), effects = "fixed"), "anchor")
})
