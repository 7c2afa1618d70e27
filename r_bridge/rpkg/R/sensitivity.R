#' How strong must a hidden confounder be?
#'
#' Says how strong a hidden confounder must be to erase the average effect and the rule's gains, after Chernozhukov,
#' Cinelli, Newey, Sharma and Syrgkanis (2022). Its strength is two shares of what the covariates leave unexplained:
#' of the outcome, and of the treatment. That is of no use in a randomised trial, which has no confounder.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty.
#' @param strength The confounder to bound: one share for both, the outcome's and the treatment's, or the name of a
#'   measured covariate that it is as strong as. The default is the strongest of those.
#' @param level The intervals' level.
#' @return A data frame with the rows `average`, `gain_over_all` and `gain_over_none`. `robustness_value` is the share
#'   of both at which the estimate could be 0, and `robustness_value_low` that at which its interval could reach 0.
#'   `bound_low` and `bound_high` are as far as a confounder of that `strength` could move the estimate, and
#'   `bound_conf_low` and `bound_conf_high` add the sampling error. `attr(x, "terms")$covariates` has the strength
#'   of a confounder as strong as each measured covariate. `plot()` draws the contours of each bound.
#' @examplesIf itr_available()
#' set.seed(1)
#' study <- data.frame(x1 = rnorm(600), x2 = rnorm(600))
#' study$a <- rbinom(600, 1, plogis(study$x1))
#' study$y <- with(study, x1 + a * (0.5 + x2) + rnorm(600))
#' found <- sensitivity(itr(y ~ x1 + x2, study, treatment = a))
#' found
#' plot(found)
#' @export
sensitivity <- function(fit, ..., strength = NULL, level = 0.95) {
  infer(fit, "sensitivity", strength = strength, level = level, ...)
}

#' How far can the missing outcomes differ?
#'
#' With `missing = "keep"`, a missing outcome is taken to be like the observed ones of patients with the same covariates
#' and arm. This says how much worse those of each arm must be, on average, to erase the average effect and the gains.
#'
#' @param fit A fit from [itr()] with `missing = "keep"`, or the result of [simplify()] or [validate()].
#' @param ... Must be empty.
#' @param level The intervals' level.
#' @return A data frame with the rows of [sensitivity()], for each arm that outcomes are `missing_in`. `tipping_point`
#'   is how much worse they must be for the estimate to be 0, and `tipping_point_low` for its interval to reach 0. A
#'   negative one is how much better. `assumed` is their mean as predicted, `implied` their mean at the tipping point,
#'   and `is_possible` whether the outcome can have that mean. `plot()` draws each estimate against the shift.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(x1 = rnorm(600), x2 = rnorm(600), a = rbinom(600, 1, 0.5))
#' trial$y <- with(trial, ifelse(runif(600) < 0.2, NA, x1 + a * (0.5 + x2) + rnorm(600)))
#' found <- tipping_point(itr(y ~ x1 + x2, trial, treatment = a, missing = "keep"))
#' found
#' plot(found)
#' @export
tipping_point <- function(fit, ..., level = 0.95) infer(fit, "tipping_point", level = level, ...)
