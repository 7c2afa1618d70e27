need_python()

doses <- local({
  set.seed(4)
  d <- data.frame(u = rnorm(900), v = rnorm(900), arm = sample(c("none", "low", "high"), 900, replace = TRUE))
  dose <- match(d$arm, c("none", "low", "high")) - 1
  d$y <- with(d, u + dose * (u - v) + (dose == 1) + rnorm(900))
  d
})

test_that("arms can share an index, whichever is the control", {
  fit <- itr(y ~ u + v, doses, treatment = arm, control = "none", shared_index = TRUE)
  other <- itr(y ~ u + v, doses, treatment = arm, control = "high", shared_index = TRUE)
  expect_equal(coef(fit)[, "low"], coef(fit)[, "high"])
  expect_equal(predict(fit, type = "recommendation"), predict(other, type = "recommendation"))
  expect_equal(roots(fit, all_arms = TRUE)$term, c("none to low", "low to high"))
  expect_true(summary(fit)$shared_index)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit))
})

test_that("a budget caps the share who get anything but the control", {
  fit <- itr(y ~ u + v, doses, treatment = arm, control = "none")
  share <- mean(predict(fit, type = "recommendation", budget = 0.25) != "none")
  expect_true(share > 0.22 && share <= 0.25)
  expect_equal(budget(fit, at = 0.25, all_arms = TRUE)$share_treated, share)
})

test_that("a fit of layout 3 keeps each arm's own fit against the control", {
  kept <- readRDS(test_path("fit-v3-arms.rds"))
  expect_equal(predict(kept$fit), kept$effect)
  expect_warning(table <- predict(kept$fit, interval = TRUE), "comes from a refit", class = "RefitWarning")
  expect_equal(table[c(1, 5)], kept$intervals[c(1, 5)])
  expect_equal(mean(table[[2]]), mean(kept$intervals[[2]]), tolerance = 0.4)
})

test_that("a fit of layout 4, whose arms were fitted together, opens for good", {
  kept <- readRDS(test_path("fit-v4.rds"))
  expect_equal(predict(kept$fit), kept$effect)
  expect_equal(predict(kept$fit, type = "recommendation", budget = 0.3), kept$on_a_budget)
  expect_warning(outcomes <- predict_outcomes(kept$fit), class = "RefitWarning")
  misfit <- function(found) sd(kept$fit$data$y - found[cbind(seq_len(nrow(found)), kept$fit$arm + 1)])
  expect_lte(misfit(outcomes), misfit(kept$outcomes))
})
