survival_trial <- function(n = 3000) {
  set.seed(2)
  trial <- data.frame(age = round(rnorm(n, 60, 10)), sex = sample(c("F", "M"), n, TRUE), a = rbinom(n, 1, 0.5))
  time <- rexp(n, exp(-trial$a * (0.2 + 0.6 * (trial$sex == "M"))))
  end <- pmin(runif(n, 0.5, 4), 1.5)
  transform(trial, time = pmin(time, end), status = as.integer(time < end))
}

test_that("a subgroup's own hazard ratio is coxph's, where hazards are proportional", {
  need_python()
  skip_if_not_installed("survival")
  trial <- survival_trial()
  fit <- itr(survival::Surv(time, status) ~ age, trial, treatment = a, horizon = 1.45, propensity = "constant",
             baseline = "constant")
  found <- subgroups(fit, by = ~ sex, scale = "hazard")
  expect_identical(found$level, c("F", "M"))
  for (k in 1:2) {
    cox <- survival::coxph(survival::Surv(time, status) ~ a, trial[trial$sex == found$level[[k]], ])
    expect_lt(abs(log(found$estimate[[k]]) - coef(cox)), sqrt(vcov(cox)))
  }
  expect_lt(found$interaction_p_value[[1]], 0.001)
  expect_identical(subgroups(fit, by = list(old = trial$age > 60, "sex"))$variable, rep(c("old", "sex"), each = 2))
})

test_that("explain() adds up to predict(), also after saving", {
  need_python()
  trial <- make_trial()
  fit <- fit_trial(trial)
  expect_equal(rowSums(explain(fit)), predict(fit))
  expect_equal(explain(load_itr(save_itr(fit, tempfile())), trial[1:3, ]), explain(fit, trial[1:3, ]))
})

test_that("the report's tables are data frames, in the user's words", {
  need_python()
  trial <- make_trial()
  tables <- report_tables(fit_trial(trial, labels = c(patients = "voters")), subgroups = "site")
  expect_identical(tables$results$Voters[[1]], "400")
  expect_identical(trimws(tables$subgroups$Subgroup), c("All voters", "site", "a", "b", "c"))
  expect_match(tables$baseline[trimws(tables$baseline[[1]]) == "b", 2], paste0("^", with(trial, sum(site == "b" & !a))))
})

drawn_text <- function(drawing) {
  path <- tempfile(fileext = ".pdf")
  grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
  before <- graphics::par(c("mar", "mfrow", "oma", "cex"))
  force(drawing)
  testthat::expect_identical(graphics::par(names(before)), before)
  grDevices::dev.off()
  lines <- grep(") Tj$", readLines(path, warn = FALSE), value = TRUE, useBytes = TRUE)
  sub(".* Tm \\((.*)\\) Tj$", "\\1", lines)
}

test_that("plots have the marks' text, take the caller's labels, and leave the device as it was", {
  need_python()
  fit <- fit_trial(make_trial())
  found <- unserialize(serialize(subgroups(fit, by = "site"), NULL))
  expect_true(all(c("All patients", found$rows_treated) %in% drawn_text(plot(found))))
  expect_true(all(c("Mine", "Across") %in% drawn_text(plot(fit, main = "Mine", xlab = "Across"))))
  expect_true("Balance" %in% drawn_text(plot(overlap(fit))))
  expect_warning(drawn_text(plot(structure(average_effect(fit), scene = NULL))), "earlier", class = "itrstat_warning")
})

test_that("a card that is read back is known to be the same, whatever its words were", {
  need_python()
  card <- unserialize(serialize(simplify(fit_trial(make_trial())), NULL))
  card$text <- "the words of an earlier release"
  expect_no_warning(held_out_value(card))
  card <- unserialize(serialize(card, NULL))
  card$asked$depth <- 1
  expect_warning(held_out_value(card), "another card", class = "RefitWarning")
})
