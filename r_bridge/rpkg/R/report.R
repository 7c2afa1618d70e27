#' Write a report, or get its tables
#'
#' `report()` writes one self-contained HTML page that reads like a paper, and prints on A4. It opens with the
#' recommendation, the main results and a plot. Then come the forest plot of subgroups, the risk groups, a form for one
#' patient, the rule, the baseline characteristics, the checks, and the methods with the estimand. It holds no patient's
#' row. If the formula has a term that [save_itr()] would refuse, the page says why it has no form.
#'
#' @param fit A fit from [itr()], a regime from [fit_stages()], or the result of [net_benefit()], [simplify()] or
#'   [validate()].
#' @param path The file to write. A failed write leaves an old file whole.
#' @param ... Must be empty.
#' @param subgroups The variables of the forest plot, as [subgroups()] takes them in `by`, and with its default. An
#'   empty list leaves the plot out.
#' @param prespecified Whether those subgroups were named before the data were seen, or the names of those that were.
#'   The report says so only if you do.
#' @return `report()` gives `path`, invisibly. `report_tables()` gives a named list of data frames of text, as the
#'   report prints them, which includes `results`, `subgroups`, `baseline`, `strategies` and `estimand`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' report(fit, tempfile(fileext = ".html"), subgroups = "x1", prespecified = TRUE)
#' report_tables(fit)$baseline
#' @export
report <- function(fit, path, ..., subgroups = NULL, prespecified = FALSE) {
  refuse_dots(...)
  python("report", path = path.expand(path), asked = page_inputs(fit, subgroups, prespecified, parent.frame()))
  invisible(path)
}

#' @rdname report
#' @export
report_tables <- function(fit, ..., subgroups = NULL) {
  refuse_dots(...)
  python("tables", asked = page_inputs(fit, subgroups, FALSE, parent.frame()))
}

page_inputs <- function(fit, subgroups, prespecified, env) {
  if (inherits(fit, "itr_regime") && !(is.null(subgroups) && isFALSE(prespecified))) {
    abort("A regime's report has no subgroups. Leave them out.")
  }
  if (inherits(prespecified, "formula")) prespecified <- all.vars(prespecified)
  list(
    fit = handle_with_data(fit), plan = if (is_read_in_r(fit)) translation_plan(fit),
    subgroups = subgroup_columns(fit, subgroups, env),
    prespecified = if (is.character(prespecified)) as.list(prespecified) else prespecified
  )
}

#' The subgroup analysis of a trial report
#'
#' Gives each subgroup's own estimate, and a shrunken one beside it. Its own is unbiased but noisy, so the most extreme
#' of many is usually too extreme. The shrunken one averages the predictions of one Bayesian model of all the patients
#' over those in the subgroup.
#'
#' @param fit A fit from [itr()], or the result of [net_benefit()], [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param by Columns of the data, as names or as `~ sex + age`; or a named list with each row's group. They need not be
#'   in the fit's formula. A number with more than five values is cut into about thirds, at round values; for other
#'   cuts, give the result of [cut()]. The default is the formula's covariates that have at most eight levels; of more
#'   than ten, the ten that are likeliest to modify the effect.
#' @param scale As for [average_effect()]. The tests of interaction are on this scale.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each `variable` and `level`: the patients and any events in each arm,
#'   the subgroup's own `estimate`, the `shrunk` one with `shrunk_low` and `shrunk_high`, and the variable's
#'   `interaction_p_value`. A credible interval holds on average over subgroups, and less often in one that truly
#'   stands apart. `plot()` draws the forest plot.
#' @references Wolbers, Pedrera Gomez, Ocampo and Gravestock (2026). Unified implementation and comparison of Bayesian
#'   shrinkage methods for treatment effect estimation in subgroups. arXiv:2603.21967.
#' @examplesIf itr_available()
#' trial <- data.frame(age = sample(35:85, 600, TRUE), sex = sample(c("F", "M"), 600, TRUE))
#' trial$a <- rbinom(600, 1, 0.5)
#' trial$y <- with(trial, a * (age - 40) / 20 + rnorm(600))
#' found <- subgroups(itr(y ~ age, trial, treatment = a), by = ~ age + sex)
#' found
#' plot(found)
#' @export
subgroups <- function(fit, ..., by = NULL, scale = "difference", level = 0.95) {
  result <- infer(fit, "subgroups", by = subgroup_columns(fit, by, parent.frame()), scale = scale, level = level, ...)
  structure(result, no_effect = if (scale != "difference") 1)
}

subgroup_columns <- function(fit, given, env) {
  if (is.null(given)) {
    return(NULL)
  }
  if (inherits(given, "formula")) given <- all.vars(given)
  lapply(seq_along(given), function(k) {
    title <- c(Filter(nzchar, names(given)[k]), if (is_name(given[[k]])) given[[k]], "subgroup")[[1]]
    `[[<-`(row_values(fit, quote(.subgroup), given[[k]], env, as_groups = TRUE), "name", title)
  })
}
