#' Concordance-assisted learning: CAL and CAL-DR
#'
#' The competitors of Fan, Lu, Song and Zhou (2017), which assume that the effect is monotone in the
#' index. They run in R, with the working models that [itr()] fits.
#'
#' Standard errors are by induced smoothing, with the working models taken as known. The threshold
#' has none: it converges at the rate n^(-1/3), and not to a normal law.
#'
#' @inheritParams itr
#' @param method `"cal"` or `"cal_dr"`.
#' @param ... For `cal()`, the other options of [itr()].
#' @param level The intervals' level.
#' @return An object of class `itr_cal`, with `coefficients`, `threshold`, `side` (1 if the rule
#'   treats above the threshold, -1 if below), `value`, and a `table` with standard errors. It has
#'   `tidy()`, `confint()`, `nobs()` and `plot()` methods.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- cal(y ~ x1 + x2, trial, treatment = "a", method = "cal_dr")
#' fit
#' predict(fit, data.frame(x1 = c(-1, 1), x2 = 0), type = "recommendation")
#' @export
cal <- function(formula, data, treatment, ..., method = "cal", level = 0.95) {
  study <- study_of_call(environment(), "treatment")
  prepared <- python("for_cal", inputs = study$inputs, method = method, level = level)
  found <- or_abort(do.call(fit_concordance, prepared$arguments), "CAL could not be fitted.")
  names <- prepared$names
  covariance <- matrix(found$covariance, length(names), dimnames = list(names, names))
  estimate <- c(found$coef, found$threshold, found$value)
  error <- unname(c(sqrt(pmax(diag(covariance), 0)), NA, found$value_error))
  table <- data.frame(
    term = c(names, "threshold", "value"), estimate = estimate, std_error = error,
    conf_low = estimate - prepared$critical * error, conf_high = estimate + prepared$critical * error
  )
  structure(
    c(
      found[c("threshold", "side", "value")], study[c("design", "data")], prepared[c("gaps", "dof")],
      list(
        coefficients = stats::setNames(found$coef, names), covariance = covariance, table = table, method = method,
        arms = arm_labels(study, prepared$arm)
      )
    ),
    class = "itr_cal"
  )
}

#' @rdname cal
#' @param object A fit from `cal()`.
#' @param newdata A data frame. The default is the rows used in the fit.
#' @param type The `"margin"` past the threshold, positive where the rule treats, or the
#'   `"recommendation"`. CAL estimates no effect.
#' @export
predict.itr_cal <- function(object, newdata = object$data, type = c("margin", "recommendation"), ...) {
  refuse_dots(...)
  margin <- object$side * (drop(new_matrix(object, newdata) %*% object$coefficients) - object$threshold)
  if (match.arg(type) == "margin") margin else object$arms[1 + (margin > 0)]
}

#' @export
vcov.itr_cal <- function(object, ...) {
  ignore_dots(...)
  object$covariance
}

#' @export
summary.itr_cal <- function(object, ...) {
  refuse_dots(...)
  object
}

#' @export
nobs.itr_cal <- function(object, ...) nrow(object$data)

cal_table <- function(object, level) {
  table <- object$table[seq_along(object$coefficients), ]
  reach <- stats::qt((1 + level) / 2, c(object$dof, nobs(object) - 1)[[1]]) * table$std_error
  replace(table, c("conf_low", "conf_high"), list(table$estimate - reach, table$estimate + reach))
}

#' @export
confint.itr_cal <- function(object, parm = TRUE, level = 0.95, ...) {
  ignore_dots(...)
  as_bounds(cal_table(object, level), level)[parm, , drop = FALSE]
}

#' @export
tidy.itr_cal <- function(x, ...) tidied(function(level) cal_table(x, level), list(...))

#' @export
plot.itr_cal <- function(x, ...) {
  index <- as_vector(new_matrix(x, x$data) %*% x$coefficients)
  plotted(x, python("cal_figure", index = index, threshold = x$threshold, side = x$side), ...)
}

#' @export
print.itr_cal <- function(x, digits = 4, ...) {
  side <- if (x$side > 0) "above" else "below"
  name <- if (x$method == "cal") "CAL" else "CAL-DR"
  cat(name, ": treat when the index is ", side, " ", format(x$threshold, digits = digits), ".\n", sep = "")
  print(x$table, digits = digits, row.names = FALSE, ...)
  invisible(x)
}
