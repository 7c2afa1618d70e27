make_smart <- function(n = 600) {
  set.seed(1)
  smart <- data.frame(x = rnorm(n), `week 4` = rnorm(n), a1 = factor(sample(c("drug", "talk"), n, TRUE)),
                      check.names = FALSE)
  smart$a2 <- ifelse(smart$`week 4` < 1 & smart$x > -2, rbinom(n, 1, 0.5) == 1, NA)
  smart$y <- (smart$a1 == "drug") * smart$x + ifelse(is.na(smart$a2), 0, smart$a2 * 2 * smart$`week 4`) + rnorm(n)
  smart
}

fit_smart <- function(smart, limit = 1, ...) {
  fit_stages(smart, "y", list(
    itr_stage(~ x + I(x^2), "a1", control = "talk"),
    itr_stage(~ x + `week 4` + a1, "a2", eligible = "`week 4` < limit & !(x <= -2)")
  ), ...)
}

test_that("the last stage is itr() on those who faced it, and advice comes in the data's own types", {
  need_python()
  smart <- make_smart()
  regime <- fit_smart(smart)
  faced <- smart[!is.na(smart$a2), ]
  last <- itr(y ~ x + `week 4` + a1, faced, treatment = a2)
  expect_equal(predict(regime, faced, "a2", interval = TRUE), predict(last, faced, interval = TRUE), tolerance = 1e-5)
  expect_equal(predict(regime[["a2"]], faced), predict(last, faced), tolerance = 1e-5)
  expect_identical(is.na(predict(regime, smart, "a2", "recommendation")), is.na(smart$a2))
  expect_identical(predict(regime, data.frame(x = 2), "a1", "recommendation"), factor("drug", c("drug", "talk")))
  expect_identical(summary(regime)$grade, "shown")
  expect_identical(held_out_value(regime)$term[c(1, 6)], c("value", "gain_over_best"))
  expect_error(predict(regime, smart, "a1", interval = TRUE), "later stages' estimates", class = "InputError")
})

test_that("a regime is saved, reported and drawn, also after readRDS()", {
  need_python()
  smart <- make_smart()
  regime <- fit_smart(smart, propensity = 0.5)
  saveRDS(regime, path <- tempfile())
  for (again in list(readRDS(path), load_itr(save_itr(regime, tempfile())))) {
    expect_equal(predict(again, smart, "a2"), predict(regime, smart, "a2"))
    expect_identical(summary(again)$text, summary(regime)$text)
  }
  expect_equal(held_out_value(readRDS(path))$estimate, held_out_value(regime)$estimate)
  expect_length(grep("<form", readLines(report(readRDS(path), tempfile(fileext = ".html")), warn = FALSE)), 2)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(regime), regime)
})

test_that("a regime of layout 1 opens whole", {
  need_python()
  kept <- readRDS(test_path("regime-v1.rds"))
  expect_equal(predict(kept$regime, kept$patients, "a2", interval = TRUE), kept$effects)
  expect_identical(predict(kept$regime, kept$patients, "a1", "recommendation"), kept$arms)
  expect_identical(summary(kept$regime)$grade, "shown")
  expect_length(suppressWarnings(held_out_value(kept$regime), "RefitWarning")$term, 6)
})

test_that("what a regime cannot take is refused", {
  need_python()
  smart <- make_smart()
  expect_error(itr_stage(~ cut(x, 3), a1), "as a column", class = "InputError")
  expect_error(fit_smart(smart, limit = 0), "holds an arm", class = "InputError")
  expect_error(fit_stages(smart, Surv(y, a2), list(itr_stage(~x, a1))), "censored", class = "InputError")
})
