two_groups <- function(n) {
  data <- data.frame(x = rnorm(n), site = sample(c("a", "b"), n, TRUE), arm = sample(c("drug", "placebo"), n, TRUE))
  data$y <- (data$arm == "drug") * data$x + rnorm(n)
  list(data, cbind(drug = data$x, placebo = 0))
}

test_that("a plan from figures prints, plots, and outlives its session", {
  need_python()
  plan <- plan_itr(
    n = c(100, 600), outcome = "number", sd = 1, effect = c(0, 0.1), variation = 1, covariates = 3,
    allocation = c(2, 1, 1), replicates = 3
  )
  expect_equal(plan$table$shown[[2]], 1)
  expect_lte(plan$size, 600)
  expect_output(print(plan), "50% to the control")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(plan), plan)
  expect_equal(validation_size(unserialize(serialize(plan, NULL))), validation_size(plan, n = 600))
  expect_error(
    plan_itr(outcome = "binary", risk = 0.9, effect = 0.2, variation = 0), "give a risk of 1.1",
    class = "InputError"
  )
})

test_that("a plan starts from a scenario or a pilot, and a rule has a validation size", {
  need_python()
  scenario <- itr_scenario(two_groups, y ~ x + site, arm, treated = "drug")
  expect_equal(plan_itr(scenario, 600, replicates = 2)$table$shown, 1)
  set.seed(1)
  fit <- itr(y ~ poly(x, 2) + site, two_groups(1000)[[1]], treatment = arm, treated = "drug")
  plan <- plan_itr(fit, 800, replicates = 2, allocation = c(drug = 3, placebo = 1))
  expect_equal(plan$table$shown, 1)
  expect_equal(validation_size(plan), validation_size(fit, allocation = c(1, 3)))
  expect_gt(validation_size(plan), validation_size(fit))
  expect_equal(validation_size(simplify(fit)), validation_size(fit), tolerance = 0.3)
  expect_error(plan_itr(simplify(fit)), "small rule", class = "InputError")
})
