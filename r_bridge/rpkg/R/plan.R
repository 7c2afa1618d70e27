#' Find how many patients a rule needs
#'
#' Simulates trials of each size, and analyses each as [itr()] and [summary()][summary.itr()] would.
#'
#' @section Figures:
#' Without a `source`, these describe the population. `outcome` is its type, and needs the first figure beside it,
#' which describes the control arm.
#'
#' * `outcome = "number"`: its `sd`.
#' * `"binary"`: the `risk` of the event.
#' * `"time"`: the `risk` by the horizon; that of any `competing` event; and `target = "mean"` with the `horizon`, if
#'   the effect is on the restricted mean time and not on the risk.
#' * `"count"`: its mean as `rate`, and the negative binomial's `dispersion`, which is 0 for Poisson's counts.
#' * `"ordinal"`: the `probabilities` of the levels, from the lowest, and any `utilities`.
#'
#' The average `effect` is treatment less control, so `-0.05` lowers a risk by five percentage points. An odds, hazard
#' or rate `ratio` may take its place. `variation` is the effect's standard deviation between patients, beyond what a
#' constant ratio brings, and `cost` is the benefit that a treatment must exceed. Both are in the units of `effect`.
#' Each of these four may be a vector, for several treatments.
#'
#' `c_statistic`, for an event, or `r_squared` says how well the covariates predict the outcome. The rule may use so
#' many `covariates` (10), and each effect depends on so many `modifiers` (1). By default an event is bad and a higher
#' number or level is good, which `maximize` can change.
#'
#' @param source An [itr_scenario()], or a function of no arguments that returns one. Or the fit to a pilot: each
#'   simulated trial then has its own truth from the pilot's posterior, draws its patients from the pilot's rows,
#'   randomises them, and is analysed with the pilot's options.
#' @param n The sizes to try, each counting the patients of all the arms.
#' @param ... The figures, for `plan_itr()`; and graphical arguments, for `plot()`.
#' @param chance The probability of the grade `"shown"` that the size is to reach.
#' @param allocation The ratio of the arms, the control first or named by their labels, as in `c(1, 2)`. The default is
#'   the pilot's, or equal arms. A scenario has its own.
#' @param dropout The share of patients who are lost at random, beyond any that the pilot's analysis kept. For a
#'   censored time, it is the probability of being lost by the horizon. A scenario has its own.
#' @param replicates The trials of each size.
#' @inheritParams simulate_itr
#' @return A list with `print()` and `plot()` methods. `size` is the number of patients with whom `shown` reaches the
#'   `chance`, or `Inf`, and `advice` says that in a sentence. `table` has a row for each `n`, and each figure's Monte
#'   Carlo error as `*_mcse`:
#'
#' * `shown`: the probability that the rule is graded `"shown"`.
#' * `regret`: how much worse the mean outcome is to be expected, net of any cost, than under the best rule.
#' * `gain_share`: the rule's expected gain over the best single arm, as a share of the best rule's.
#' * `worse`: the probability that the rule is truly worse than the best single arm, whatever its grade.
#' * `varies`: the power of the test of variation, at the 5% level.
#' * `failed`: how many trials could not be analysed. They show nothing, and leave everyone with the control.
#' @seealso [validation_size()]
#' @examplesIf itr_available()
#' plan <- plan_itr(
#'   n = c(300, 1200), outcome = "number", sd = 10, effect = 2, variation = 5,
#'   covariates = 3, replicates = 5
#' )
#' plan$table[c("n", "shown", "regret")]
#' plot(plan)
#' @export
plan_itr <- function(source = NULL, n = c(500, 1000, 2000, 5000), ..., chance = 0.8, allocation = NULL, dropout = 0,
                     replicates = 200, seed = 0, n_jobs = 1, checkpoint = NULL, progress = NULL) {
  figures <- list(...)
  if (length(figures) > sum(nzchar(names(figures)))) abort("Name each figure, as in risk = 0.3. See ?plan_itr.")
  is_scenario <- inherits(source, "itr_scenario") || is.function(source) || is_python(source)
  if (is.data.frame(source)) abort("A plan starts from a pilot's fit, and not its data. Fit them with itr() first.")
  pilot <- if (!is_scenario && !is.null(source)) handle_with_data(source)
  designs <- if (is_scenario) plain_designs(list(source))
  design <- list(allocation = ratio_of_arms(allocation), dropout = dropout)
  found <- with_workers(n_jobs, lapply(designs, `[[`, "given"), function(count, spread) {
    python(
      "plan",
      pilot = pilot, designs = designs, n = n, figures = figures, chance = chance, allocation = design$allocation,
      dropout = dropout, replicates = replicates, seed = seed, progress = progress,
      checkpoint = if (!is.null(checkpoint)) path.expand(checkpoint), workers = count, spread = spread, r = call_by_name
    )
  })
  found$notes <- in_r_words(as.character(unlist(found$notes)))
  own <- list(chance = chance, pilot = if (!is.null(pilot)) source, design = design)
  structure(c(found, own), class = "itr_plan")
}

ratio_of_arms <- function(allocation) if (length(allocation)) as.list(allocation)

#' @export
print.itr_plan <- function(x, ...) {
  cat(in_r_words(x$text), sep = "\n")
  invisible(x)
}

#' @rdname plan_itr
#' @param x A plan.
#' @export
plot.itr_plan <- function(x, ...) {
  plotted(x, python("plan_figure", table = table_columns(x$table), chance = x$chance), ...)
}

#' The size of a trial that would confirm a rule
#'
#' To confirm a rule is to grade it `"shown"` in [validate()], where it must beat every single arm. The size comes from
#' the variance of the doubly robust scores. The power is averaged over the doubt in the rule's gains, so it takes more
#' patients than if those were known.
#'
#' @param x A fit, a small rule or a net benefit; or a plan from [plan_itr()]. For a plan from a pilot, the rule is the
#'   pilot's own. For any other, it is the rule that a trial of the plan's largest size would learn.
#' @param power The probability that the new trial rightly confirms the rule.
#' @param ... Must be empty.
#' @param n For a plan: one of its sizes, for the rule that a trial of that size would learn.
#' @param allocation,dropout For a rule: those of the new trial, as in [plan_itr()]. A plan has its own.
#' @return The patients of all the arms together. It is `Inf`, with a warning, if the probability that the rule is
#'   better at all is below `power`.
#' @references O'Hagan, Stevens and Campbell (2005). Assurance in clinical trial design. *Pharmaceutical Statistics* 4,
#'   187-201.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(age = rnorm(2000), bmi = rnorm(2000), a = rbinom(2000, 1, 0.5))
#' trial$y <- with(trial, 0.5 * a * age + rnorm(2000))
#' validation_size(itr(y ~ age + bmi, trial, treatment = a), power = 0.8)
#' @export
validation_size <- function(x, power = 0.8, ..., n = NULL, allocation = NULL, dropout = 0) {
  refuse_dots(...)
  design <- list(allocation = ratio_of_arms(allocation), dropout = dropout)
  if (inherits(x, "itr_plan")) {
    if (!is.null(allocation) || !missing(dropout)) abort("A plan has its own allocation and dropout. Leave them out.")
    if (!is.null(n) || is.null(x$pilot)) {
      return(as.double(python("size_for_learned_rule", rules = x$rules, power = power, n = n)))
    }
    design <- x$design
    x <- x$pilot
  }
  if (!is.null(n)) abort("n is for a plan. A rule has the patients that it was learned from, so leave it out.")
  as.double(do.call(python, c(list("validation_size", rule = handle_with_data(x), power = power), design)))
}
