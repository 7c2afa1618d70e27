need_python()
skip_if_not_installed("survival")

outcome_trial <- function(n = 500, seed = 1) {
  set.seed(seed)
  d <- data.frame(x = rnorm(n), z = rnorm(n), a = rbinom(n, 1, 0.5), years = runif(n, 0.3, 2))
  harm <- 0.6 * d$x - d$a * (0.4 + 0.6 * d$z)
  times <- cbind(runif(n, 5, 90), rexp(n, exp(harm) / 50), rexp(n, 1 / 70))
  d$time <- ceiling(apply(times, 1, min))
  d$cause <- factor(apply(times, 1, which.min), 1:3, c("alive", "relapse", "death"))
  d$attacks <- rnbinom(n, 2, mu = d$years * exp(harm))
  d$state <- cut(rlogis(n, -harm), c(-Inf, -1, 0, 1.5, Inf), c("dead", "poor", "fair", "well"), ordered_result = TRUE)
  d$score <- ifelse(runif(n) < plogis(d$x - 1.5), NA, rnorm(n, -harm))
  d
}
d <- outcome_trial()
new <- outcome_trial(seed = 2)

plainly <- function(formula, data = d, ...) {
  itr(formula, data, treatment = "a", propensity = "constant", baseline = "constant", ...)
}
average <- function(fit, ...) average_effect(fit, ...)$estimate[[1]]
confirmed <- function(fit, ...) validate(fit, new, propensity = "constant", baseline = "constant", ...)

test_that("a multi-state Surv() gives survfit()'s cumulative incidence, for whichever state is named", {
  incidence <- function(data) {
    unname(summary(survival::survfit(survival::Surv(time, cause) ~ a, data), times = 30)$pstate)
  }
  states <- survival::Surv(time, cause) ~ x + z
  fit <- plainly(states, horizon = 30, target = "probability")
  expect_equal(average(fit), -diff(incidence(d)[, 2]))
  expect_equal(average(confirmed(fit)), -diff(incidence(new)[, 2]))
  expect_output(print(summary(fit)), "cumulative incidence of the competing event")
  other <- plainly(states, event = "death", horizon = 30, target = "probability")
  expect_equal(average(other, scale = "risk"), incidence(d)[2, 3] / incidence(d)[1, 3])
  expect_equal(average(confirmed(other)), -diff(incidence(new)[, 3]))
  expect_error(plainly(states, event = "stroke", horizon = 30), "from relapse, death")

  tested <- plainly(time ~ x + z, event = cause == "relapse", competing = cause == "death", horizon = 30,
                    target = "probability")
  expect_equal(average(confirmed(tested)), average(confirmed(fit)))
  expect_warning(plainly(survival::Surv(time, cause == "relapse") ~ x + z, horizon = 30), "all taken as censored")
  expect_error(plainly(time ~ x, event = cause != "alive", competing = cause == "death", horizon = 30), "Both event")
})

test_that("an offset is an exposure, and gives glm()'s rate ratio", {
  ratio <- function(data) exp(coef(glm(attacks ~ a + offset(log(years)), poisson, data))[["a"]])
  fit <- plainly(attacks ~ x + z + offset(log(years)), maximize = FALSE)
  expect_equal(average(fit, scale = "ratio"), ratio(d), tolerance = 1e-6)
  expect_equal(average(confirmed(fit), scale = "ratio"), ratio(new), tolerance = 1e-6)
  expect_equal(formula(update(itr(attacks ~ x + z + offset(log(years)), d, a, maximize = FALSE), . ~ . - z)),
               attacks ~ x + offset(log(years)))
  patients <- new[c("x", "z")]
  expect_equal(predict(plainly(attacks ~ x + z, exposure = years, maximize = FALSE), patients), predict(fit, patients))
  dotted <- plainly(attacks ~ . + offset(log(years)), d[c("attacks", "x", "z", "a", "years")], maximize = FALSE)
  expect_equal(predict(dotted, patients), predict(fit, patients))
  expect_error(plainly(attacks ~ x + offset(years)), "offset\\(log\\(years\\)\\)")
  expect_error(plainly(attacks ~ x, transform(d, years = replace(years, 7, 0)), exposure = years), "zero in row 7")
})

test_that("an ordered factor gives wilcox.test()'s odds, and takes utilities", {
  won <- with(d, wilcox.test(as.integer(state)[a == 1], as.integer(state)[a == 0])$statistic / prod(table(a)))[[1]]
  expect_equal(average(plainly(state ~ x + z), scale = "win"), won / (1 - won))
  values <- c(dead = 0, poor = 0.2, fair = 0.8, well = 1)
  fit <- plainly(state ~ x + z, utilities = values)
  difference <- function(data) diff(tapply(values[data$state], data$a, mean))[[1]]
  expect_equal(average(fit), difference(d))
  saveRDS(fit, path <- tempfile())
  expect_equal(average(readRDS(path)), difference(d))
  expect_equal(average(confirmed(fit)), difference(new))
  expect_error(plainly(state ~ x + z, utilities = values[-2]), "holds 'poor' in rows")
  regime <- fit_stages(d, state, list(itr_stage(~ x + z, a)), utilities = values)
  one_fit <- itr(state ~ x + z, d, a, utilities = values)
  expect_equal(predict(regime[["a"]], new), predict(one_fit, new), tolerance = 1e-6)
})

test_that("missing outcomes are kept, and their tipping point is drawn", {
  fit <- itr(score ~ x + z, d, treatment = a, missing = "keep")
  expect_equal(nobs(fit), nrow(d))
  found <- tipping_point(fit)
  expect_equal(sign(found$tipping_point[found$term == "average"]), c(-1, 1))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(found))
})

test_that("mice pools a result by Rubin's rules, and a ratio by its logarithm", {
  skip_if_not_installed("mice")
  imputed <- mice::mice(d[c("score", "attacks", "x", "z", "a")], m = 2, maxit = 1, printFlag = FALSE, seed = 1)
  fits <- with(imputed, itr(score ~ x + z, treatment = a))$analyses
  for (result in list(average_effect, groups, held_out_value)) {
    each <- lapply(fits, result)
    pooled <- mice::pool(each)$pooled
    estimates <- sapply(each, `[[`, "estimate")
    expect_equal(pooled$estimate, rowMeans(estimates))
    expect_equal(pooled$t, rowMeans(sapply(each, `[[`, "std_error")^2) + 1.5 * apply(estimates, 1, var))
  }
  ratios <- with(imputed, average_effect(itr(attacks ~ score, treatment = a, maximize = FALSE), scale = "ratio"))
  expect_equal(mice::pool(ratios)$pooled$estimate, rowMeans(log(sapply(ratios$analyses, `[[`, "estimate"))))
})
