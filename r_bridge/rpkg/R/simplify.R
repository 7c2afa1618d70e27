#' Reduce a rule to one that fits on a card
#'
#' The card asks about the covariates as they came, whatever the formula made of them, and has round cut-offs. It is the
#' one with the most benefit by the fit's predictions. A question that would change nobody's arm, or gain next to
#' nothing, is left out. A date cannot be asked about.
#'
#' @param fit A fit from [itr()].
#' @param kind A `"tree"` of yes/no questions, for any number of arms; or for two, a `"points"` score, in which each
#'   item earns 1 to 4 points and the total is set against a threshold.
#' @param ... Must be empty.
#' @param depth Of a tree: the most questions for one patient, from 1 to 3. The default is 2.
#' @param items Of a score: the most items, up to 12, on at most six covariates. The default is 8.
#' @param covariates Those that the card may ask about, as names or as `~ age + sex`. The default is all the formula's.
#' @return A rule that prints as its card and plots as a chart. [predict()][predict.itr()] needs only the card's
#'   covariates, and its effect is the mean in the patient's group. [summary()][summary.itr()] states what simplifying
#'   costs against the full rule, and what it gains over one arm. [held_out_value()], [save_itr()], [report()],
#'   [validate()] and [sensitivity()] take it.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(age = sample(30:90, 1000, TRUE), bmi = rnorm(1000, 26, 4))
#' trial$a <- rbinom(1000, 1, 0.5)
#' trial$y <- with(trial, a * (age - 60.5) / 10 + rnorm(1000))
#' card <- simplify(itr(y ~ age + bmi, trial, treatment = a), "tree")
#' card
#' plot(card)
#' predict(card, data.frame(age = c(45, 70), bmi = 25), type = "recommendation")
#' @export
simplify <- function(fit, kind = "tree", ..., depth = NULL, items = NULL, covariates = NULL) {
  refuse_dots(...)
  if (inherits(fit, "itr_small")) fit <- full_rule(fit)
  if (inherits(covariates, "formula")) covariates <- all.vars(covariates)
  asked <- list(kind = kind, depth = depth, items = items, covariates = if (length(covariates)) as.list(covariates))
  found <- python("simplify", fit = handle(fit), asked = asked)
  small <- new_rule(found, "itr_small")
  small$live$with_data <- found$handle
  own <- list(full = fit, asked = asked, arms = fit$arms, data = fit$data, keep = fit$keep, na.action = fit$na.action)
  with_parts(small, c(found[c("columns", "factors", "watched", "json")], own))
}

full_rule <- function(small) {
  if (is.null(small$whole)) small$full else small$full[as.character(small$arms[[2]])]
}

# After readRDS() a small rule is its saved form. What needs the data simplifies the full rule again.
handle_with_data <- function(object) {
  if (!inherits(object, "itr_small")) {
    return(handle(object))
  }
  if (!is.null(object$whole)) {
    return(python("contrast", rule = handle_with_data(object$whole), position = object$position))
  }
  live <- object$live
  if (is_gone(live$with_data)) {
    found <- python("simplify", fit = handle(object$full), asked = object$asked)
    if (!python("is_same_card", card = found$handle, text = object$json)) {
      caution("This itrstat simplifies the fit differently, so new inference describes another card.", "RefitWarning")
    }
    live$with_data <- found$handle
  }
  live$with_data
}
