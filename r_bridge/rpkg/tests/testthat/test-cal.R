test_that("the objective equals the double sum, with ties", {
  set.seed(1)
  score <- sample(8, 50, TRUE)
  w <- rnorm(50)
  v <- rexp(50)
  expect_equal(concordance(score, w, v), sum((outer(w, v) - outer(v, w)) * outer(score, score, ">")))
})

test_that("the threshold never splits tied scores", {
  score <- c(3, 1, 2, 2)
  expect_equal(score[[best_threshold(score, c(1, -1, -3, 2))]], 2)
})

test_that("cal and compare_itr run, with a learner of one's own", {
  need_python()
  trial <- transform(make_trial(), y = x1 + a * (x1 - x2) * 2 + rnorm(400) / 2)
  fit <- cal(y ~ x1 + x2, trial, treatment = "a", method = "cal_dr")
  expect_equal(coef(fit), c(x1 = 1, x2 = -1), tolerance = 0.1)
  expect_equal(predict(fit, data.frame(x1 = c(-1, 1), x2 = 0), "recommendation"), 0:1)
  everyone <- function(x, a, y) function(new) new[, "x1"] > -Inf
  methods <- list("cal", all = everyone, "treat_all", bad = function(...) stop("no"))
  found <- compare_itr(y ~ x1 + x2, trial, treatment = "a", methods = methods)
  expect_equal(found$estimate[[2]], found$estimate[[3]])
  expect_equal(found$error, c("", "", "", "no"))
  expect_lt(found$difference_high[[2]], 0)
})
