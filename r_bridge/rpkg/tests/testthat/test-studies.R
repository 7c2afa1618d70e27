cohort <- function(n) {
  data <- data.frame(x = rnorm(n), z = rnorm(n), site = sample(c("a", "b"), n, TRUE))
  data$arm <- ifelse(runif(n) < plogis(data$z), "drug", "placebo")
  data$y <- 2 * data$z + (data$arm == "drug") * data$x + rnorm(n)
  list(data, cbind(drug = 2 * data$z + data$x, placebo = 2 * data$z))
}

least_squares <- function(x, a, y, confounders) {
  slopes <- coef(lm.fit(cbind(a, a * x, 1, x, confounders), y))[seq_len(1 + ncol(x))]
  function(new) cbind(1, new) %*% slopes
}

test_that("a study follows the scenario's options, and leaves the user's random numbers alone", {
  need_python()
  scenario <- itr_scenario(cohort, y ~ x + site, arm, treated = "drug", confounders = ~z, cost = 0.5)
  methods <- list(
    "q_learning", mine = least_squares, "treat_none", oracle = function(x, a, y, new) new[, "x"],
    blind = list(formula = y ~ site), never = function(x, a, y) stop("no idea")
  )
  set.seed(1)
  before <- .Random.seed
  expect_warning(
    study <- simulate_itr(list(one = scenario), methods = methods, n = c(200, 400), replicates = 2, n_test = 10000),
    "oracle is not given the confounders"
  )
  expect_identical(.Random.seed, before)
  regret <- matrix(study$scores$regret, 6)
  expect_equal(regret[2, ], regret[1, ])
  expect_equal(regret[3, ], rep(dnorm(0.5) - 0.5 * pnorm(-0.5), 2), tolerance = 0.05)
  expect_equal(regret[4, ], c(0, 0))
  expect_gt(min(regret[5, ]), 0.15)
  expect_equal(study$scores$error[[6]], "no idea")
  expect_output(print(study), "never failed in 4 of 4")
  expect_match(export_table(study, "latex", "differences")[[5]], "200 & mine & q\\_learning & 0 & 0", fixed = TRUE)
  expect_error(export_table(study, table = "table"), "scores, differences")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_invisible(plot(study, "rmse"))
  expect_error(plot(study, "curves"), class = "InputError")
})

test_that("a mistake in a design is an error", {
  need_python()
  expect_error(simulate_itr(cohort), "itr_scenario")
  expect_error(itr_scenario(function(n) cohort(n)[[1]], y ~ x, arm), "two tables")
  expect_error(simulate_itr(itr_scenario(cohort, y ~ x, arm), replicates = 2), "treated one", class = "InputError")
})

test_that("compare_itr gives its folds and decisions in the data's own rows and labels", {
  need_python()
  set.seed(2)
  data <- transform(cohort(300)[[1]], arm = factor(arm))
  data$x[[3]] <- NA
  signs <- function(x, a, y, propensity, maximize, horizon = 1) function(new) -horizon * sign(new[, "x"])
  expect_warning(
    found <- compare_itr(y ~ x, data, arm, treated = "drug", confounders = ~z, maximize = FALSE, repeats = 2,
                         methods = list(signs = signs, raw = list(shrink = FALSE))),
    class = "MissingDataWarning"
  )
  folds <- attr(found, "folds")
  expect_equal(folds$row, rep(setdiff(1:300, 3), 2))
  expect_equal(attr(found, "decisions")$signs, factor(ifelse(data$x[folds$row] < 0, "drug", "placebo")))
  expect_equal(found$error, c("", ""))
  expect_length(export_table(found), 4)
  data$z[[4]] <- NA # so that another formula leaves as many rows, but not the same ones
  other <- suppressWarnings(compare_itr(y ~ x, data, arm, treated = "drug", methods = list(list(formula = y ~ z))))
  expect_match(other$error, "not the 299 of the comparison")
})
