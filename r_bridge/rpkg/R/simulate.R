#' Run a simulation study
#'
#' Every method learns from the same samples, and is scored by the truth on new patients. A method that fails is
#' counted, and one that is not installed gets a row that says how to install it.
#'
#' @inheritSection compare_itr Methods
#' @param designs The numbers of the paper's Simulations 1 to 6, or an [itr_scenario()], or a list of these, whose
#'   names are the labels. A function of no arguments that returns a scenario is a design too, whose population is drawn
#'   afresh for each replicate; and so is a Python design, as reticulate gives it.
#' @param methods See below. The default is [itr()], with the design's options.
#' @param n The patients in each sample: one size, or several.
#' @param replicates The samples of each design and size.
#' @param cases Of the paper's designs: `"I"` (both working models right), `"II"` (the baseline wrong), `"III"` (the
#'   propensity wrong), `"IV"` (both wrong) or `"auto"` (no model named). The default is the first four.
#' @param n_test The new patients on whom each replicate's methods are scored.
#' @param seed A replicate's data depend on this, its number, its size and its design's name, and on nothing else. Your
#'   own random numbers are left as they were.
#' @param n_jobs Workers, each an R session of its own; -1 is every core. They get the global variables that your
#'   functions name, and the attached packages. The numbers do not depend on them.
#' @param checkpoint A file that keeps each finished replicate. Call again with it to resume the study, or to add
#'   replicates, designs, methods or sizes.
#' @param progress Whether to show a progress bar. The default shows one in an interactive session.
#' @param ... Not used.
#' @return A list of data frames, with `print()` and `plot()` methods. Each figure has its Monte Carlo error, `*_mcse`.
#'
#' * `scores` has a row for each `design`, `case`, `n` and `method`: the `regret`, the effect's `rmse`, the `value`, the
#'   share `misclassified` and the `seconds`. A replicate in which the method `failed` is scored as giving everyone the
#'   control, and `error` is the commonest cause.
#' * `differences` has each `method`'s figures less those of the one that it is set `against`, replicate by replicate.
#' * `replicate_scores` has each replicate's.
#' * `table` is the paper's table of coefficients, roots and values, beside the published one. It is for the paper's
#'   designs and the methods that estimate an index; `cells`, `replicates` and `curves` lie behind it.
#' @seealso [export_table()]
#' @references Morris, White and Crowther (2019). Using simulation studies to evaluate statistical methods.
#'   *Statistics in Medicine* 38, 2074-2102.
#' @examplesIf itr_available()
#' study <- simulate_itr(3, cases = "I", methods = c("efficient", "cal_dr"), replicates = 3)
#' study$table[c("method", "term", "truth", "mean", "published_mean")]
#' plot(study, "regret")
#' @export
simulate_itr <- function(designs = 1:6, ..., methods = NULL, n = 500, replicates = 1000, cases = NULL, n_test = 2000,
                         seed = 0, n_jobs = 1, checkpoint = NULL, progress = NULL) {
  if (...length()) abort("Name each argument after the designs. The options of itr() belong to itr_scenario().")
  designs <- plain_designs(designs)
  if (!is.null(methods)) methods <- plain_methods(methods)
  found <- with_workers(n_jobs, c(methods, lapply(designs, `[[`, "given")), function(count, spread) {
    python(
      "simulate",
      designs = designs, cases = if (length(cases)) as.list(cases), methods = methods, n = n, replicates = replicates,
      n_test = n_test, seed = seed, checkpoint = if (!is.null(checkpoint)) path.expand(checkpoint), progress = progress,
      workers = count, spread = spread, r = call_by_name
    )
  })
  found$notes <- in_r_words(as.character(unlist(found$notes)))
  structure(found, class = "itr_study")
}

# `work` is given the number of workers, and a function that spreads tasks over them. The R functions that were `kept`
# for Python to call are forgotten afterwards.
with_workers <- function(n_jobs, kept, work) {
  workers <- NULL
  on.exit({
    forget(kept)
    session$replicate <- NULL
    if (!is.null(workers)) parallel::stopCluster(workers)
  })
  if (!is.numeric(n_jobs) || length(n_jobs) != 1 || !isTRUE(n_jobs == -1 || n_jobs >= 1 && n_jobs %% 1 == 0)) {
    abort("n_jobs must be a whole number of at least 1, or -1 for every core.")
  }
  count <- if (n_jobs == -1) max(1, parallel::detectCores(), na.rm = TRUE) else n_jobs
  keeping_seed(work(count, function(tasks) {
    if (is.null(workers)) workers <<- start_workers(count)
    parallel::clusterApplyLB(workers, tasks, work_in_python)
  }))
}

plain_designs <- function(designs) {
  designs <- as_several(designs, inherits(designs, "itr_scenario"))
  is_ours <- vapply(designs, function(one) !is_python(one) && (is.function(one) || is.list(one)), TRUE)
  names(designs)[is_ours & !nzchar(names(designs))] <- "scenario"
  names(designs)[is_ours] <- make.unique(names(designs)[is_ours], " ")
  unname(Map(function(design, name, is_ours) {
    if (!is_ours) {
      return(list(name = name, given = design))
    }
    if (is.function(design) && length(formals(design))) {
      abort("A function that draws a study needs a formula and a treatment too. Give it to itr_scenario().")
    }
    population <- if (is.function(design)) design else always(design)
    scenario <- with_seed(1, population())
    if (!inherits(scenario, "itr_scenario")) abort("A design must be 1 to 6, or an itr_scenario().")
    list(name = name, given = plain_function(population), method = c(scenario$options$method, "efficient")[[1]])
  }, designs, names(designs), is_ours))
}

# A function that returns this scenario, and that a worker can restore with all that the scenario names.
always <- function(scenario) eval(quote(function() scenario), list(scenario = scenario), globalenv())

start_workers <- function(count) {
  workers <- parallel::makePSOCKcluster(count)
  libraries <- c(dirname(find.package("itrstat")), .libPaths())
  parallel::clusterCall(workers, eval, bquote({
    .libPaths(.(libraries))
    Sys.setenv(RETICULATE_PYTHON = .(reticulate::py_config()$python))
    setwd(.(getwd()))
  }))
  workers
}

work_in_python <- function(task) as.raw(python("work", task = as.raw(task), r = call_by_name))

#' @export
print.itr_study <- function(x, ...) {
  cat(in_r_words(x$text), sep = "\n")
  invisible(x)
}

measures <- c("regret", "rmse", "value", "misclassified", "seconds", "coverage", "width")

#' @rdname simulate_itr
#' @param x A study.
#' @param measure A figure of `scores`, which is drawn with its 95% Monte Carlo interval, in a panel for each design. Or
#'   `"curves"`: the mean and the 95% band of the estimated curve, against the truth. The default is the curves for a
#'   study of the paper's kind, and otherwise `"regret"`.
#' @export
plot.itr_study <- function(x, measure = NULL, ...) {
  if (is.null(measure)) measure <- if (x$first == "table" && nrow(x$curves)) "curves" else "regret"
  known <- c(intersect(measures, names(Filter(function(one) !all(is.na(one)), x$scores))),
             if (nrow(x$curves)) "curves")
  if (!measure %in% known) abort(paste0("This study has no ", measure, " to draw. Choose from: ", toString(known), "."))
  rows <- if (measure == "curves") x$curves else x$scores
  plotted(x, python("study_figure", table = table_columns(rows), measure = measure), ...)
}
