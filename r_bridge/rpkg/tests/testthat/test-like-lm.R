need_python()
trial <- transform(make_trial(), w = rep(1:2, 200), ward = rep(1:100, 4))
fit <- fit_trial(trial)

test_that("columns can be given bare, as formulas and without data", {
  quoted <- itr(y ~ x1 + x2 + site, trial, treatment = "a", weights = "w", cluster = "ward")
  expect_equal(vcov(itr(y ~ ., trial, treatment = a, weights = w, cluster = ~ward)), vcov(quoted))
  expect_equal(vcov(itr(y ~ ., trial, treatment = a == 1, weights = 2 * w, cluster = ward)), vcov(quoted))
  expect_equal(vcov(with(trial, itr(y ~ x1 + x2 + site, treatment = a, weights = w, cluster = ~ward))), vcov(quoted))
  expect_equal(coef(cal(y ~ x1 + x2, trial, a, weights = w)), coef(cal(y ~ x1 + x2, trial, "a", weights = "w")))
})

test_that("a variable of the caller's keeps its meaning", {
  site <- "a"
  expect_equal(coef(itr(y ~ x1 + x2 + site, trial, treatment = site)), coef(fit))
  w <- rep(1, 400)
  expect_warning(own <- fit_trial(trial, weights = w), "both in the data and a variable", class = "DataWarning")
  expect_equal(coef(own), coef(fit))
})

test_that("subset and na.action work as in lm", {
  expect_equal(coef(fit_trial(trial, subset = ward > 20)), coef(fit_trial(trial[trial$ward > 20, ])))
  holed <- transform(trial, x1 = replace(x1, 3, NA))
  expect_error(fit_trial(holed, na.action = na.fail), "missing in row 3")
  padded <- suppressWarnings(fit_trial(holed, na.action = na.exclude))
  for (method in c(predict, fitted, residuals)) expect_equal(which(is.na(method(padded))), c(`3` = 3))
  expect_equal(nobs(fit_trial(holed, na.action = na.pass)), 400)
})

test_that("the methods of lm work, also after a dot", {
  dotted <- itr(y ~ ., trial[1:5], treatment = a)
  expect_equal(unname(fitted(dotted) + residuals(dotted)), trial$y)
  expect_equal(mad(residuals(dotted)), 0.5, tolerance = 0.25) # the noise's sd
  expect_equal(model.frame(dotted), model.frame(lm(y ~ x1 + x2 + site, trial)), ignore_attr = TRUE)
  expect_length(predict(dotted, trial[0, ]), 0)
  expect_equal(weights(fit_trial(trial, weights = w)), trial$w)
  expect_equal(labels(terms(dotted)), c("x1", "x2", "site"))
  expect_named(coef(update(dotted, . ~ . - site)), c("x1", "x2"))
  expect_equal(unname(predict(fit, se.fit = TRUE)$se.fit), predict(fit, interval = "confidence")$std_error)
})

test_that("no argument is dropped in silence", {
  concordant <- cal(y ~ x1 + x2, trial, treatment = a)
  expect_error(predict(concordant, budget = 0.1), "budget", class = "InputError")
  expect_error(predict(fit, budget = 0.1), "recommendation", class = "InputError")
  expect_error(predict(fit, interval = "prediction"), "confidence", class = "InputError")
  expect_error(summary(fit, level = 0.9), "95%", class = "InputError")
  expect_error(tidy(fit, exponentiate = TRUE), "exponentiate", class = "InputError")
  expect_error(index(fit, levl = 0.9), "no option 'levl'", class = "InputError")
  expect_warning(vcov(fit, type = "HC3"), "no effect")
  expect_equal(nrow(augment(fit, data = trial[1:7, ])), 7)
})

test_that("a vector is never reused for new rows", {
  by_vector <- fit_trial(trial, weights = trial$w)
  expect_error(held_out_value(by_vector, data = trial[400:1, ]), "weights as a vector", class = "InputError")
  expect_equal(
    held_out_value(by_vector, data = trial[400:1, ], weights = w)$estimate,
    held_out_value(fit_trial(trial, weights = w), data = trial[400:1, ])$estimate
  )
})

test_that("cal fits and loaded rules have the usual methods", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  concordant <- cal(y ~ x1 + x2, trial, treatment = a)
  for (model in list(concordant, load_itr(save_itr(fit, tempfile())))) {
    expect_equal(nobs(model), 400)
    expect_equal(unname(confint(model)[, 1]), tidy(model)$conf.low)
    expect_equal(tidy(model)$conf.low, head(model$table$conf_low, length(coef(model))))
    expect_silent(plot(model))
    labels <- predict(model, trial, "recommendation")
    expect_equal(held_out_value(fit, data = trial, rule = model), held_out_value(fit, data = trial, rule = labels))
  }
})

test_that("groups and ranking take any column, and plot", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  direct <- itr(y ~ x1 + x2 + site, trial, treatment = a)
  expect_equal(groups(direct, by = w)$rows, c(200, 200))
  expect_equal(groups(direct, by = "site")$term, c("a", "b", "c"))
  expect_equal(ranking(direct, score = x1^2)$estimate, ranking(direct, score = trial$x1^2)$estimate)
  for (result in c(average_effect, groups, ranking, calibration, importance)) expect_silent(plot(result(fit)))
  expect_setequal(importance(fit)$term, c("x1", "x2", "site"))
})

test_that("the Python side is never installed by its bare name", {
  expect_error(install_itr("itrstat"), "clone.*git URL", class = "InputError")
  expect_equal(requirement_for("git@host:a/b.git", "[r]"), "itrstat[r] @ git+ssh://git@host/a/b.git")
  expect_equal(requirement_for("https://host/a.whl", "[r]"), "itrstat[r] @ https://host/a.whl")
  file.create(wheel <- tempfile(fileext = ".whl"))
  expect_equal(requirement_for(wheel, "[r]"), paste0(normalizePath(wheel), "[r]"))
  expect_error(requirement_for("absent.whl", NULL), "wheel", class = "InputError")
})
